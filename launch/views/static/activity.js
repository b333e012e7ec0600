// In words: what a live run is doing, and why it is slow.

const MOST_TOKEN_LINES = 6;
const MOST_PRICES = 8;
const PRICE_DIGITS = 7;
const TOKEN_DOES = {
  sent: (who) => `is on its way to ${who}`,
  computing: (who) => `is with ${who}, which is computing`,
  busy: (who) => `was sent to ${who}, which is too busy to answer`,
  queued: (who) => `waits its turn at ${who}`,
  waiting: (who) => `waits at ${who} for a link or an agent`,
  leading: (who) => `is with ${who}, the root of the waves`,
  paused: (who) => `is stuck at ${who}, which is paused`,
  lost: (who) => `was lost with ${who}, and is yet to be reissued`,
  ended: (who) => `has ended at ${who}`,
};
const TIME_GOES = {
  computing: "computing",
  travelling: "travelling between agents",
  waiting: "waiting for a link or an agent",
  recovering: "recovering from faults",
};

function holderSentence(run, { number, agent, doing, generation }) {
  const token = run.tokens > 1 ? `Token ${number}` : "The token";
  const reissued = generation ? ` It has been reissued: this is generation ${generation}.` : "";
  return `${token} ${TOKEN_DOES[doing](`agent ${agentName(run, agent)}`)}.${reissued}`;
}

function largestShare(spent) {
  const shares = Object.entries(spent).sort((a, b) => b[1] - a[1]);
  const total = shares.reduce((sum, [, seconds]) => sum + seconds, 0);
  if (!total) return "";
  const [what, seconds] = shares[0];
  return `So far, ${Math.round((100 * seconds) / total)}% of the time has gone on ${TIME_GOES[what]}.`;
}

// The heading, and the line below it.
function liveVerdict(run, state) {
  if (state.resting) return [`✓ Resting at revision ${state.revision}`, "The run goes on at the next join, leave or update."];
  const allAre = (...doings) => state.holders.length && state.holders.every(({ doing }) => doings.includes(doing));
  if (state.awaited.length) {
    const awaited = someOf(state.awaited, (agent) => agentName(run, agent));
    const heading = allAre("lost") ? "▶ Recovering the token" : "▶ Waiting";
    return [heading, `Nothing can be certified until the token reaches agent ${awaited} again.`];
  }
  return [allAre("waiting") ? "▶ Waiting for a link" : "▶ Running", largestShare(state.time_spent)];
}

function priceFigures({ prices, imbalance }) {
  if (!prices.length) return [];
  const shown = someOf(prices, (price) => String(Number(price.toPrecision(PRICE_DIGITS))), MOST_PRICES);
  return [
    ["largest imbalance", tiny(imbalance, "unknown")],
    [prices.length > 1 ? "prices" : "price", shown],
  ];
}

function hindrances(run, state) {
  const nameOf = (agent) => `agent ${agentName(run, agent)}`;
  const withSpeed = (agent) => (run.slow.includes(agent) ? `${nameOf(agent)}, ${run.slowness} times slower` : nameOf(agent));
  const inState = (wanted) => [...state.agents.keys()].filter((agent) => state.agents[agent] === wanted);
  const holding = state.holders.map(({ agent }) => agent);
  const isByToken = (link) => link.some((agent) => holding.includes(agent));
  const away = state.away.map((place) => run.links[place]);
  away.sort((a, b) => isByToken(b) - isByToken(a));
  const kinds = [
    ["Computing:", state.computing, withSpeed],
    ["Down:", inState("down"), nameOf],
    ["Paused:", inState("paused"), nameOf],
    ["Cut:", state.cuts, (link) => linkName(run, link)],
    ["Away for now:", away, (link) => linkName(run, link)],
  ];
  return kinds.filter(([, items]) => items.length).map(([kind, items, name]) => `${kind} ${someOf(items, name)}.`);
}

function showActivity(run, state) {
  const [heading, reason] = liveVerdict(run, state);
  setText(byId("verdict"), heading);
  setText(byId("reason"), reason);

  const up = state.agents.filter((agent) => agent === "up").length;
  showFigures(run, state, [
    ["agents up", `${up} of ${state.agents.length - run.left.length}`],
    ...(state.revision ? [["revision", whole(state.revision)]] : []),
    ...priceFigures(state),
  ]);

  const tokens = state.holders.slice(0, MOST_TOKEN_LINES).map((holder) => holderSentence(run, holder));
  const lines = [...tokens, ...hindrances(run, state)];
  byId("now").hidden = false;
  byId("now").replaceChildren(...lines.map((line) => html("li", {}, line)));
  showTimeSpent({ ...run, result: { time_spent: state.time_spent } });
}
