"use strict";
const byId = (id) => document.getElementById(id);
const page = JSON.parse(byId("data").textContent);
const state = { session: page.sessions.find((one) => one.result === "fail") ?? page.sessions[0], documents: false, query: "" };
/** Runs of records are folded, except these. */
const unfolded = new Set();
/** The lines of the diagram, each with its element and its message or run. */
let lines = [];
let chosen = null;

/** Strings become text nodes, so nothing that was captured can become markup. */
function make(tag, className, ...children) {
  const element = document.createElement(tag);
  element.className = className;
  element.append(...children.flat());
  return element;
}

function fill(parent, children) {
  parent.replaceChildren();
  children.forEach((child) => parent.append(child));
}

function marked(text) {
  const at = state.query ? text.toLowerCase().indexOf(state.query) : -1;
  const end = at + state.query.length;
  return at < 0 ? [text] : [text.slice(0, at), make("mark", "", text.slice(at, end)), text.slice(end)];
}

const count = (number, noun) => `${number.toLocaleString("en")} ${noun}${number === 1 ? "" : "s"}`;
const holds = (...texts) => texts.some((text) => text?.toLowerCase().includes(state.query));
const matches = (row) => holds(row.text, row.note, row.label);
const isNamed = (session) => holds(session.name, session.about, session.result);
const listed = () => page.sessions.filter((session) =>
  isNamed(session) || session.rows.some(matches) || session.documents.some((one) => holds(one.text)));

function drawSessions() {
  fill(byId("sessions"), listed().map((session) => {
    const button = make("button", session.result, make("span", "result", session.result), session.name, make("small", "", session.about));
    button.ariaCurrent = session === state.session;
    button.onclick = () => show({ session });
    return button;
  }));
  byId("sessions").querySelector("[aria-current=true]")?.scrollIntoView({ block: "nearest" });
}

/** Gives each connection the rows that it spans, and the outermost lane that is free then. */
function lanesOf({ rows, connections }) {
  const lanes = new Map();
  rows.forEach(({ conn }, at) => lanes.set(conn, { first: at, ...lanes.get(conn), last: at }));
  const busyUntil = [];
  [...lanes].forEach(([conn, lane], order) => {
    const free = busyUntil.findIndex((last) => last < lane.first);
    const depth = free < 0 ? Math.min(busyUntil.length, 5) : free;
    busyUntil[depth] = lane.last;
    const colour = `var(--lane${order && 1 + ((order - 1) % 3)})`;
    Object.assign(lane, { inset: depth * 14, colour }, connections.find((one) => one.conn === conn));
  });
  return lanes;
}

function drawLine(row, at, lanes, run) {
  const lane = lanes.get(row.conn);
  const tag = lane.inset && !(row.is_record && !run) ? make("b", "", lane.role ?? "") : "";
  const direction = row.from_client ? "right" : "left";
  let body = make("div", `arrow ${direction}${row.is_record ? " record" : ""}`, tag, marked(row.text || " "), make("small", "", marked(row.note)));
  if (run) {
    body = make("div", `arrow ${direction}`, tag, `${unfolded.has(row) ? "▾" : "▸"} ${count(run.length, "record")}`);
  } else if (row.severity) {
    body = make("div", `finding ${row.severity}`, make("b", "", row.severity), marked(row.text), " ", make("small", "", marked(row.label)));
  }
  const rails = make("div", "rails", body);
  const open = [...lanes.values()].filter((one) => one.first <= at && at <= one.last).slice(0, 6);
  rails.style.backgroundImage = open.flatMap(({ colour }) => Array(2).fill(`linear-gradient(${colour} 0 0)`));
  rails.style.backgroundPosition = open.flatMap(({ inset }) => [`left ${inset}px top`, `right ${inset}px top`]);
  const line = { row, run, element: make("div", "row", make("small", "", row.time), rails) };
  line.element.style.cssText = `--lane: ${lane.colour}; --inset: ${lane.inset}px`;
  line.element.onclick = () => (run ? fold(line) : choose(line));
  return line;
}

function drawDifference({ reason, place, expected, actual }) {
  const sides = [make("small", "", "expected"), make("small", "", "actual"), ...[expected, actual].map((text) => make("pre", "", text ?? "(nothing)"))];
  return make("div", "difference", make("b", "", reason), " ", make("small", "", place), make("div", "sides", sides));
}

function drawSequence(session) {
  const { rows } = session;
  const lanes = lanesOf(session);
  const isFiltered = state.query && (rows.some(matches) || !isNamed(session));
  for (let at = 0; at < rows.length; ) {
    const row = rows[at];
    let end = at + 1;
    while (!isFiltered && row.is_record && rows[end]?.is_record && rows[end].conn === row.conn) end++;
    const run = end - at > 1 && rows.slice(at, end);
    if (run) lines.push(drawLine(row, at, lanes, run));
    for (; at < end; at++) {
      if (isFiltered ? matches(row) : !run || unfolded.has(row)) lines.push(drawLine(rows[at], at, lanes));
    }
  }
  const legend = [...lanes].slice(0, 12).map(([conn, lane]) => {
    const entry = make("span", "", `● ${conn} ${lane.role ?? ""}`);
    entry.style.setProperty("--lane", lane.colour);
    entry.title = lane.ends?.join(" and ") ?? "";
    return entry;
  });
  const ends = ["client", "server"].map((side, at) => make("span", "", side, " ", make("small", "", session.connections[0]?.ends[at] ?? "")));
  const notes = [...session.notes];
  if (session.left_out) notes.push(`${count(session.left_out, "message")} left out, so that the page opens quickly. rjescope dissect shows all.`);
  if (isFiltered) notes.push(`${count(lines.length, "message")} of ${rows.length} with “${state.query}”`);
  return [
    ...session.differences.map(drawDifference),
    ...notes.map((note) => make("p", "dim", note)),
    make("div", "legend", legend),
    make("div", "ends", ends),
    ...lines.map((line) => line.element),
  ];
}

function drawDocument({ title, is_cards, text, left_out }) {
  const linesOf = (part) => part.replace(/\n$/, "").split("\n");
  // A line that is printed over has several layers.
  const sheet = (part) => make("div", "sheet", part.map((line) => make("div", "", line.split("\r").map((layer) => make("span", "", marked(layer))))));
  const folded = (all) => Array.from({ length: Math.ceil(all.length / 66) }, (_, at) => all.slice(66 * at, 66 * at + 66));
  const parts = is_cards
    ? linesOf(text).map((card) => make("div", "card", marked(card.trimEnd().padEnd(80))))
    : text.split("\f").filter((part) => part.trim()).flatMap((part) => folded(linesOf(part))).map(sheet);
  const size = make("small", "", ` ${count(parts.length, is_cards ? "card" : "page")}`, left_out ? `, and ${count(left_out, "record")} left out. rjescope extract writes all.` : "");
  return [make("h2", "", title, size), ...parts];
}

function drawDetail(row) {
  if (!row) return fill(byId("detail"), [make("p", "dim", "No message to show.")]);
  const characters = [...row.characters];
  const cells = characters.map((character, at) => [make("span", "", row.hex.substr(2 * at, 2)), make("span", "", character)]);
  const light = (span) => cells.forEach((pair, at) => pair.forEach((cell) => cell.classList.toggle("lit", !!span && span[0] <= at && at < span[1])));
  const bytes = make("div", "bytes");
  for (let at = 0; at < cells.length; at += 12) {
    const some = cells.slice(at, at + 12);
    const place = make("span", "dim", `${(row.offset + at).toString(16).padStart(6, "0")}  `);
    bytes.append(make("div", "", place, some.flatMap(([hex]) => [hex, " "]), "   ".repeat(12 - some.length), " ", some.map((pair) => pair[1])));
  }
  const fields = row.fields.map(([depth, key, value, span]) => {
    const field = make("div", "", make("span", "dim", `${key}: `), value);
    field.style.paddingLeft = `${2 * depth}ch`;
    field.tabIndex = span ? 0 : -1;
    field.onmouseenter = field.onfocus = () => {
      light(span);
      bytes.querySelector(".lit")?.scrollIntoView({ block: "nearest" });
    };
    return field;
  });
  const where = `frame ${row.frame}, connection ${row.conn}, ${row.severity ? "by" : "from"} the ${row.from_client ? "client" : "server"}`;
  fill(byId("detail"), [make("h2", "", row.label, " ", make("small", "", where)), cells.length ? bytes : "", make("div", "fields", fields)]);
  if (row.severity) light(row.fields.find((field) => field[3])?.[3]);
}

function choose(line) {
  if (chosen) chosen.element.ariaCurrent = false;
  chosen = line;
  if (line) line.element.ariaCurrent = true;
  line?.element.scrollIntoView({ block: "nearest" });
  drawDetail(line?.row);
}

function fold({ row }) {
  unfolded.delete(row) || unfolded.add(row);
  const { scrollTop } = byId("view");
  show({});
  byId("view").scrollTop = scrollTop;
  choose(lines.find((line) => line.row === row));
}

function show(changes) {
  const { session, documents } = Object.assign(state, changes);
  lines = [];
  const parts = !session ? [] : documents ? session.documents.flatMap(drawDocument) : drawSequence(session);
  fill(byId("view"), parts.length ? parts : [make("p", "dim", session ? "This session carried no deck or listing." : "No session to show.")]);
  document.body.classList.toggle("wide", documents);
  byId("tab-sequence").ariaCurrent = !documents;
  byId("tab-documents").ariaCurrent = documents;
  drawSessions();
  choose(lines.find((line) => line.row.severity) ?? lines[0]);
  if (!chosen?.row.severity || session.differences.length) byId("view").scrollTop = 0;
}

function switchTheme() {
  const { style } = document.documentElement;
  const isDark = style.colorScheme ? style.colorScheme === "dark" : matchMedia("(prefers-color-scheme: dark)").matches;
  style.colorScheme = isDark ? "light" : "dark";
}

const step = (by) => choose(lines[lines.indexOf(chosen) + by] ?? chosen);
const turn = (by) => show({ session: listed()[listed().indexOf(state.session) + by] ?? state.session });
const keys = {
  ArrowDown: () => step(1),
  ArrowUp: () => step(-1),
  j: () => step(1),
  k: () => step(-1),
  Enter: () => chosen?.run && fold(chosen),
  "]": () => turn(1),
  "[": () => turn(-1),
  f: () => choose([...lines.slice(lines.indexOf(chosen) + 1), ...lines].find((line) => line.row.severity) ?? chosen),
  d: () => show({ documents: !state.documents }),
  t: switchTheme,
  "/": () => byId("search").select(),
};

onkeydown = (event) => {
  const { key, target } = event;
  if (target === byId("search")) return ["Enter", "Escape", "ArrowDown"].includes(key) ? byId("view").focus() : undefined;
  const isNative = event.ctrlKey || event.metaKey || event.altKey || (key === "Enter" && target.tagName === "BUTTON") || (state.documents && key.startsWith("Arrow"));
  if (!isNative && Object.hasOwn(keys, key)) {
    event.preventDefault();
    keys[key]();
  }
};
byId("search").oninput = ({ target }) => {
  state.query = target.value.toLowerCase();
  show({ session: listed().includes(state.session) ? state.session : listed()[0] });
};
byId("theme").onclick = switchTheme;
byId("tab-sequence").onclick = () => show({ documents: false });
byId("tab-documents").onclick = () => show({ documents: true });

const failed = page.sessions.filter((session) => session.result === "fail").length;
const ruler = Array.from({ length: 8 }, (_, at) => String(10 * at + 10).padStart(10, "·")).join("");
document.documentElement.style.setProperty("--ruler", `"${ruler}"`);
document.title = `${page.title} – rjescope`;
byId("title").append(page.title);
byId("totals").append(`${count(page.sessions.length, "session")}, ${failed} failed`);
fill(byId("notes"), page.notes.map((note) => make("p", "", note)));
show({});
byId("view").focus();
