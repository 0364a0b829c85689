// A ride marketplace's backend, through one market's whole life. See README.md.

import { randomUUID } from "node:crypto";
import { parseArgs } from "node:util";
import { fromJson } from "@bufbuild/protobuf";
import { connect, watch } from "./client.js";
import { MarketConfigSchema, Side } from "./gen/matcher/v1/matcher_pb.js";

/** @param {import("./gen/matcher/v1/matcher_pb.js").Match | undefined} match */
function describe(match) {
  return match ? `${match.buyerId} rides with ${match.sellerId} for ${match.utility}` : "no match";
}

const { values } = parseArgs({
  options: { server: { type: "string" }, market: { type: "string" }, json: { type: "boolean" } },
});
const client = connect(values.server ?? "http://127.0.0.1:8080", { useBinaryFormat: !values.json });
const market = values.market ?? `example-${randomUUID().slice(0, 8)}`;

/** @param {Parameters<typeof client.arrive>[0]["agent"]} agent */
const arrive = (agent) => client.arrive({ market, agent });

await client.createMarket({
  config: fromJson(MarketConfigSchema, {
    name: market, utility: { surplus: {} }, policy: { utilityThreshold: { buyer: 5 } },
  }),
});

// A surplus of 6 - 2 is below the threshold, so both wait until Ann offers more.
await arrive({ id: "sam", side: Side.SELLER, value: 2 });
const ann = await arrive({ id: "ann", side: Side.BUYER, value: 6 });
console.log(ann.match ? "ann is matched" : "ann waits");
const { match } = await client.updateAgent({
  market, token: ann.token, agent: { id: "ann", value: 10 },
});
console.log("update:", describe(match));

// Sam's side made no call, so it hears of the match from the events.
for await (const { kind } of watch(client, market)) {
  if (kind.case !== "matched") continue;
  console.log("event:", describe(kind.value));
  break;
}

// Sam declines and goes home. Ann waits again, and the next driver takes her.
await client.declineMatch({ market, matchId: match?.id, returnBuyer: true });
const sue = await arrive({ id: "sue", side: Side.SELLER, value: 1 });
console.log("arrival:", describe(sue.match));

// A withdrawal may come too late, and its answer says so.
const bob = await arrive({ id: "bob", side: Side.BUYER, value: 7 });
for (const [agentId, { token }] of Object.entries({ bob, ann })) {
  const left = await client.withdraw({ market, agentId, token });
  console.log(left.match ? `too late: ${describe(left.match)}` : `${agentId} withdrew`);
}

await arrive({ id: "cy", side: Side.BUYER, value: 7, ttl: { nanos: 100_000_000 } });
for await (const { kind } of watch(client, market)) {
  if (kind.case !== "expired") continue;
  console.log("expired:", kind.value.agentId);
  break;
}

const { buyers, totalUtility } = await client.getStats({ market });
console.log(
  `${buyers?.matched} of ${buyers?.arrived} riders matched, total utility ${totalUtility}`);
await client.deleteMarket({ market });
