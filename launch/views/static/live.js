// Following a running cluster.

const MOST_LIVE_ROWS = 3000;
// The browser shares its cores with the agents, so a token too fast to follow gets one look now and then.
const FOLLOWED_HOPS_PER_S = 300;
const LOOK_MS = 120;
const RARE_LOOK_MS = 1500;
const REST_PER_LOOK = 3; // times as long as the look took, which grows with the network
const KEEP_OPEN_MS = 10000;
const VISIBLE_LATENCY_S = 0.01;
const WAVE_STEP_MS = 500; // where the latency is less
// For a launcher that is held up, and cannot ask the agents.
const NO_ACTIVITY = { holders: [], computing: [], time_spent: {}, prices: [], away: [] };

class ServerGone extends Error {}

const sleep = (ms) => new Promise((wake) => setTimeout(wake, ms));

async function askServer(route, query) {
  try {
    const reply = await fetch(withKey(route, query));
    return await reply.json();
  } catch {
    throw new ServerGone();
  }
}

// --watch serves for as long as a page is open.
function keepServerOpen(panel) {
  const timer = setInterval(async () => {
    try {
      await askServer("open");
    } catch {
      clearInterval(timer);
      panel.disable();
    }
  }, KEEP_OPEN_MS);
}

function showLatestEvents(run) {
  showEvents({ ...run, events: run.events.toReversed() });
}

function showHistory(run, state, network, charts) {
  showRevisions(run, state.revisions);
  if (state.events) {
    run.events = state.events;
    run.tree = state.tree;
    showLatestEvents(run);
    network.wave.showTree(Infinity);
  }
  run.offset = state.offset;
  run.trace.push(...state.rows);
  if (run.trace.length > MOST_LIVE_ROWS) run.trace = run.trace.filter((_, i) => i % 2 === 0);
  if (!state.events && !state.rows.length) return;
  for (const chart of charts) chart.show(run.trace, run.events);
}

function showLiveNetwork(run, state, network) {
  network.showStates(state.agents, state.cuts, state.away);
  network.showComputing(state.computing);
  network.showHolders(state.holders);
  const isRolling = !state.awaited.length && state.holders.some(({ doing }) => doing === "leading");
  if (isRolling) network.wave.roll(run.latency >= VISIBLE_LATENCY_S ? 1000 * run.latency : WAVE_STEP_MS);
  else network.wave.stop();
}

// Resolves when the run has ended.
async function follow(run, network, charts, panel) {
  let eventBytes = 0;
  let before = null;
  for (;;) {
    const askedAt = performance.now();
    const answer = await askServer("state", `&offset=${run.offset}&events=${eventBytes}`);
    const state = { ...NO_ACTIVITY, ...answer };
    if (state.status !== "running") return;
    if (state.revision !== run.revision) { // the network may be another
      location.reload();
      await new Promise(() => {});
    }
    eventBytes = state.eventBytes;
    showHistory(run, state, network, charts);
    showLiveNetwork(run, state, network);
    showActivity(run, state);
    panel.show(state);

    const hopsPerS = before ? (1000 * (state.hops - before.hops)) / (askedAt - before.askedAt) : 0;
    const isFollowed = hopsPerS < FOLLOWED_HOPS_PER_S && !state.resting;
    const restMs = REST_PER_LOOK * (performance.now() - askedAt);
    before = { hops: state.hops, askedAt };
    await sleep(isFollowed ? clamped(restMs, LOOK_MS, RARE_LOOK_MS) : RARE_LOOK_MS);
  }
}

// Returns the finished run, or null if the server has gone.
async function followToEnd(run, network, charts, panel) {
  try {
    while (!run.result) {
      await follow(run, network, charts, panel);
      run = { ...(await askServer("content")), served: true };
    }
    network.wave.stop();
    network.showComputing([]);
    network.showHolders([]);
    panel.show(null);
    return run;
  } catch (error) {
    if (!(error instanceof ServerGone)) throw error;
    setText(byId("verdict"), "■ The server has gone");
    setText(byId("reason"), "The figures are the last that it sent. Run stochalm watch for a new address, or open report.html.");
    network.forget();
    panel.disable();
    return null;
  } finally {
    byId("now").hidden = true;
  }
}
