// What any backend needs: a connection, writes that happen once, and a watch that resumes.

import { randomUUID } from "node:crypto";
import { setTimeout as sleep } from "node:timers/promises";
import { Code, ConnectError, createClient } from "@connectrpc/connect";
import { createConnectTransport } from "@connectrpc/connect-node";
import { MatcherService } from "./gen/matcher/v1/matcher_pb.js";

/** @import { Client, Interceptor } from "@connectrpc/connect" */
/** @import { ConnectTransportOptions } from "@connectrpc/connect-node" */

// The server's own refusals. A proxy or a broken connection may end a call with any other code.
const REFUSALS = [
  Code.InvalidArgument, Code.NotFound, Code.AlreadyExists, Code.FailedPrecondition, Code.Aborted,
  Code.OutOfRange, Code.Unauthenticated, Code.PermissionDenied, Code.DataLoss,
];

/** @param {unknown} error */
function isWorthRetrying(error) {
  // Connect reports a connection that was reset as Aborted too, with the socket's error as cause.
  return error instanceof ConnectError && (!REFUSALS.includes(error.code) || !!error.cause);
}

/**
 * Gives each write one request id for all its attempts, so that it happens once.
 * @type {Interceptor}
 */
const retry = (send) => async (request) => {
  if (request.stream) return send(request);
  const { message } = request;
  if ("requestId" in message && !message.requestId) {
    request = { ...request, message: Object.assign({}, message, { requestId: randomUUID() }) };
  }
  for (;;) {
    try {
      return await send(request);
    } catch (error) {
      if (!isWorthRetrying(error) || request.signal.aborted) throw error;
    }
    await sleep(500);
  }
};

/**
 * @param {string} baseUrl
 * @param {Partial<ConnectTransportOptions & {httpVersion: "1.1"}>} options
 */
export function connect(baseUrl, { interceptors = [], ...options } = {}) {
  return createClient(MatcherService, createConnectTransport({
    defaultTimeoutMs: 120_000, // For all attempts; well within the market's request_window.
    ...options, baseUrl, httpVersion: "1.1", interceptors: [retry, ...interceptors],
  }));
}

/**
 * Gives each event once, however often the connection is cut. To resume in a later run, store an
 * event's `sequence`, and the `marketId` from getMarket.
 * @param {Client<typeof MatcherService>} client
 * @param {string} market
 */
export async function* watch(client, market, afterSequence = 0n, marketId = 0n) {
  for (;;) {
    try {
      const page = await client.readEvents(
        { market, marketId, afterSequence, wait: { seconds: 20n } }, { timeoutMs: 30_000 });
      yield* page.events;
      ({ lastSequence: afterSequence, marketId } = page);
    } catch (error) {
      if (!isWorthRetrying(error)) throw error;
    }
  }
}
