// What any backend needs: a connection, writes that happen once, and a watch that resumes.

import { randomUUID } from "node:crypto";
import { readFileSync } from "node:fs";
import { setTimeout as sleep } from "node:timers/promises";
import { fileURLToPath } from "node:url";
import { credentials, loadPackageDefinition, Metadata, status } from "@grpc/grpc-js";
import { loadSync } from "@grpc/proto-loader";

/** @import { requestCallback, ServiceError } from "@grpc/grpc-js" */
/** @import { ProtoGrpcType } from "./types/matcher.js" */
/** @import { Event__Output as Event } from "./types/matcher/v1/Event.js" */
/** @import { MatcherServiceClient as Stub } from "./types/matcher/v1/MatcherService.js" */

/**
 * The request and the answer of a unary method, such as "arrive".
 * @template {keyof Stub} Name
 * @typedef {Stub[Name] extends (request: infer In, done: requestCallback<infer Out>) => unknown
 *     ? {request: In, answer: Out} : never} Unary
 */

const PROTO = new URL("../../proto/matcher/v1/matcher.proto", import.meta.url);
const SERVICE_CONFIG = new URL("../service_config.json", import.meta.url);
// The server's own refusals. A proxy or a broken connection may end a call with any other code.
const REFUSALS = [
  status.INVALID_ARGUMENT,
  status.NOT_FOUND,
  status.ALREADY_EXISTS,
  status.FAILED_PRECONDITION,
  status.ABORTED,
  status.OUT_OF_RANGE,
  status.UNAUTHENTICATED,
  status.PERMISSION_DENIED,
  status.DATA_LOSS,
];

/**
 * @param {string} address
 * @returns {Stub}
 */
export function connect(address) {
  // Sequences, tokens and match ids have 64 bits, which a Number would round, so they are strings.
  const options = { longs: String, enums: String, defaults: true, oneofs: true };
  /** @type {unknown} */
  const loaded = loadPackageDefinition(loadSync(fileURLToPath(PROTO), options));
  const { MatcherService } = /** @type {ProtoGrpcType} */ (loaded).matcher.v1;
  return new MatcherService(address, credentials.createInsecure(), {
    "grpc.service_config": readFileSync(SERVICE_CONFIG, "utf8"),
    // Pings find a dead server while a watch is quiet.
    "grpc.keepalive_time_ms": 30_000,
    "grpc.keepalive_timeout_ms": 10_000,
  });
}

// grpc-js ignores waitForReady in a service config, and takes it from each call's metadata.
const waitForReady = () => new Metadata({ waitForReady: true });

/** @param {unknown} error */
function isWorthRetrying(error) {
  const { code } = /** @type {ServiceError} */ (error);
  return typeof code === "number" && !REFUSALS.includes(code);
}

/**
 * Makes a unary call. Use it for reads.
 * @template {keyof Stub} Name
 * @param {Stub} stub
 * @param {Name} method
 * @param {Unary<Name>["request"] & object} request
 * @returns {Promise<Unary<Name>["answer"]>}
 */
export function call(stub, method, request) {
  return new Promise((resolve, reject) => {
    /** @type {requestCallback<Unary<Name>["answer"]>} */
    const done = (error, answer) => (answer ? resolve(answer) : reject(error));
    /** @type {Function} */ (stub[method]).call(stub, request, waitForReady(), done);
  });
}

/**
 * Makes a write happen once: every attempt, gRPC's own too, has the same request id.
 * @template {keyof Stub} Name
 * @param {Stub} stub
 * @param {Name} method
 * @param {Unary<Name>["request"] & object} request
 * @returns {Promise<Unary<Name>["answer"]>}
 */
export async function write(stub, method, request) {
  const identified = { ...request, requestId: randomUUID() };
  const giveUp = performance.now() + 120_000; // Well within the market's request_window.
  for (;;) {
    try {
      return await call(stub, method, identified);
    } catch (error) {
      if (!isWorthRetrying(error) || performance.now() > giveUp) throw error;
    }
    await sleep(500);
  }
}

/**
 * Gives each event once, however the stream is cut. To resume in a later run, store an event's
 * `sequence`, and the `marketId` from getMarket.
 * @param {Stub} stub
 * @param {string} market
 * @param {string} after
 * @param {string} marketId
 * @returns {AsyncGenerator<Event, void>}
 */
export async function* watch(stub, market, after = "0", marketId = "0") {
  for (;;) {
    const stream = stub.watchEvents({ market, marketId, afterSequence: after }, waitForReady());
    try {
      for await (const batch of stream) {
        yield* /** @type {Event[]} */ (batch.events);
        ({ lastSequence: after, marketId } = batch);
      }
    } catch (error) {
      if (!isWorthRetrying(error)) throw error;
    } finally {
      stream.cancel(); // Leaving the loop does not end the call.
    }
    await sleep(500);
  }
}
