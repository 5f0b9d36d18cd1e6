// Draws the report from the JSON in the element #data. html/mod.rs defines that data.
//
// The page has three parts: the list of sessions, the view of one session (its sequence diagram,
// or its decks and listings), and the detail of the chosen message. `state` says what is shown,
// and `show` changes it and draws all three again. Every element is built by `make`, which adds
// strings only as text nodes, so nothing that was captured can become markup.
"use strict";

/** A lane is the pair of vertical lines that stands for a connection. Lanes nest this deep. */
const MAX_LANES = 6;
/** The pixels between a lane and the next one inside it. */
const LANE_GAP = 14;
/** The number of colours for data connections: --lane1 and up in page.css. */
const DATA_COLOURS = 3;
const MAX_LEGEND_ENTRIES = 12;
const BYTES_PER_LINE = 12;
const CARD_COLUMNS = 80;
const LINES_PER_SHEET = 66;

const byId = (id) => document.getElementById(id);
const page = JSON.parse(byId("data").textContent);
const hasFailed = (session) => session.result === "fail";

const state = {
  session: page.sessions.find(hasFailed) ?? page.sessions[0],
  /** Whether the view shows decks and listings instead of the diagram. */
  documents: false,
  /** What the search box holds, in lower case. */
  query: "",
};
/** A run of records is folded into one line, unless its first row is in this set. */
const unfolded = new Set();
/** The lines of the diagram. Each has its `element`, its `row`, and a `run` if it heads one. */
let lines = [];
/** The line whose detail is shown. */
let chosen = null;

// Building elements

function make(tag, className, ...children) {
  const element = document.createElement(tag);
  element.className = className;
  element.append(...children.flat());
  return element;
}

const small = (...children) => make("small", "", ...children);
const dimParagraph = (text) => make("p", "dim", text);

/** Replaces the children of `parent`. There may be too many to pass as arguments. */
function fill(parent, children) {
  parent.replaceChildren();
  for (const child of children) parent.append(child);
}

function count(number, noun) {
  const plural = number === 1 ? "" : "s";
  return `${number.toLocaleString("en")} ${noun}${plural}`;
}

function chunks(items, size) {
  const result = [];
  for (let start = 0; start < items.length; start += size) {
    result.push(items.slice(start, start + size));
  }
  return result;
}

// Searching

/** Returns `text` as nodes, with the first match of the query marked. */
function highlighted(text) {
  const start = state.query ? text.toLowerCase().indexOf(state.query) : -1;
  if (start < 0) return [text];

  const end = start + state.query.length;
  return [text.slice(0, start), make("mark", "", text.slice(start, end)), text.slice(end)];
}

const anyMatches = (...texts) => texts.some((text) => text?.toLowerCase().includes(state.query));
const rowMatches = (row) => anyMatches(row.text, row.note, row.label);
const headingMatches = (session) => anyMatches(session.name, session.about, session.result);

function listedSessions() {
  return page.sessions.filter(
    (session) =>
      headingMatches(session) ||
      session.rows.some(rowMatches) ||
      session.documents.some(({ text }) => anyMatches(text)),
  );
}

// The list of sessions

function drawSessionButton(session) {
  const result = make("span", "result", session.result);
  const button = make("button", session.result, result, session.name, small(session.about));
  button.ariaCurrent = session === state.session;
  button.onclick = () => show({ session });
  return button;
}

function drawSessions() {
  const list = byId("sessions");
  fill(list, listedSessions().map(drawSessionButton));
  list.querySelector("[aria-current=true]")?.scrollIntoView({ block: "nearest" });
}

// The sequence diagram

/** The control connection has a colour of its own, and the others take theirs in turn. */
function laneColour(order) {
  const number = order === 0 ? 0 : 1 + ((order - 1) % DATA_COLOURS);
  return `var(--lane${number})`;
}

/**
 * Returns a lane for each connection, by number. A lane spans the rows from `first` to `last`,
 * and takes the outermost place that is free for them.
 */
function lanesOf({ rows, connections }) {
  const lanes = new Map();
  for (const [index, { conn }] of rows.entries()) {
    if (!lanes.has(conn)) lanes.set(conn, { conn, first: index });
    lanes.get(conn).last = index;
  }

  // For each depth, the last row of the lane that is there.
  const busyUntil = [];
  for (const [order, lane] of [...lanes.values()].entries()) {
    const free = busyUntil.findIndex((last) => last < lane.first);
    const depth = free < 0 ? Math.min(busyUntil.length, MAX_LANES - 1) : free;
    busyUntil[depth] = lane.last;

    const connection = connections.find(({ conn }) => conn === lane.conn);
    lane.role = connection?.role ?? "";
    lane.ends = connection?.ends ?? [];
    lane.inset = depth * LANE_GAP;
    lane.colour = laneColour(order);
  }
  return lanes;
}

const direction = (row) => (row.from_client ? "right" : "left");

/** Names the role of an inner lane on its arrows. */
const roleTag = (lane) => (lane.inset > 0 ? make("b", "", lane.role) : "");

function drawMessage(row, lane) {
  const className = `arrow ${direction(row)}${row.is_record ? " record" : ""}`;
  const tag = row.is_record ? "" : roleTag(lane);
  return make("div", className, tag, highlighted(row.text || " "), small(highlighted(row.note)));
}

function drawRunHeading(run, lane) {
  const [first] = run;
  const text = `${unfolded.has(first) ? "▾" : "▸"} ${count(run.length, "record")}`;
  return make("div", `arrow ${direction(first)}`, roleTag(lane), text);
}

function drawFinding({ severity, text, label }) {
  const parts = [make("b", "", severity), highlighted(text), " ", small(highlighted(label))];
  return make("div", `finding ${severity}`, ...parts);
}

/** Puts `body` between the vertical lines of the lanes that are open at row `index`. */
function drawRails(body, index, lanes) {
  const isOpen = (lane) => lane.first <= index && index <= lane.last;
  const open = [...lanes.values()].filter(isOpen).slice(0, MAX_LANES);

  const images = [];
  const positions = [];
  for (const { colour, inset } of open) {
    for (const edge of ["left", "right"]) {
      images.push(`linear-gradient(${colour} 0 0)`);
      positions.push(`${edge} ${inset}px top`);
    }
  }

  const rails = make("div", "rails", body);
  rails.style.backgroundImage = images.join();
  rails.style.backgroundPosition = positions.join();
  return rails;
}

/** Makes the line for `row`, or for the heading of the `run` that starts with it. */
function drawLine(row, index, lanes, run) {
  const lane = lanes.get(row.conn);
  let body;
  if (run) {
    body = drawRunHeading(run, lane);
  } else if (row.severity) {
    body = drawFinding(row);
  } else {
    body = drawMessage(row, lane);
  }

  const element = make("div", "row", small(row.time), drawRails(body, index, lanes));
  const line = { row, run, element };
  element.style.cssText = `--lane: ${lane.colour}; --inset: ${lane.inset}px`;
  element.onclick = () => (run ? toggleRun(line) : choose(line));
  return line;
}

/** Returns the row at `start`, and if it is a record, the records that follow on its connection. */
function runAt(rows, start) {
  const first = rows[start];
  let end = start + 1;
  while (first.is_record && rows[end]?.is_record && rows[end].conn === first.conn) end++;
  return rows.slice(start, end);
}

function drawAllLines(rows, lanes) {
  const result = [];
  let start = 0;
  while (start < rows.length) {
    const run = runAt(rows, start);
    const hasHeading = run.length > 1;
    if (hasHeading) result.push(drawLine(run[0], start, lanes, run));

    if (!hasHeading || unfolded.has(run[0])) {
      for (const [index, row] of run.entries()) result.push(drawLine(row, start + index, lanes));
    }
    start += run.length;
  }
  return result;
}

function drawMatchingLines(rows, lanes) {
  const result = [];
  for (const [index, row] of rows.entries()) {
    if (rowMatches(row)) result.push(drawLine(row, index, lanes));
  }
  return result;
}

function drawDifference({ reason, place, expected, actual }) {
  const texts = [expected, actual].map((text) => make("pre", "", text ?? "(nothing)"));
  const sides = make("div", "sides", small("expected"), small("actual"), texts);
  return make("div", "difference", make("b", "", reason), " ", small(place), sides);
}

function drawLegend(lanes) {
  const entries = [...lanes.values()].slice(0, MAX_LEGEND_ENTRIES).map((lane) => {
    const entry = make("span", "", `● ${lane.conn} ${lane.role}`);
    entry.style.setProperty("--lane", lane.colour);
    entry.title = lane.ends.join(" and ");
    return entry;
  });
  return make("div", "legend", entries);
}

/** Heads the diagram with the two ends of the control connection. */
function drawEnds(session) {
  const [client, server] = session.connections[0]?.ends ?? ["", ""];
  const end = (side, address) => make("span", "", side, " ", small(address));
  return make("div", "ends", end("client", client), end("server", server));
}

/** Returns the elements of the diagram, and sets `lines`. */
function drawSequence(session) {
  const { rows } = session;
  const lanes = lanesOf(session);
  // A session that matches the query by its heading alone is shown whole.
  const isFiltered = state.query && (rows.some(rowMatches) || !headingMatches(session));
  lines = isFiltered ? drawMatchingLines(rows, lanes) : drawAllLines(rows, lanes);

  const notes = [...session.notes];
  if (session.left_out) {
    const messages = count(session.left_out, "message");
    notes.push(`${messages} left out, so that the page opens quickly. rjescope dissect shows all.`);
  }
  if (isFiltered) {
    notes.push(`${count(lines.length, "message")} of ${rows.length} with “${state.query}”`);
  }

  return [
    ...session.differences.map(drawDifference),
    ...notes.map(dimParagraph),
    drawLegend(lanes),
    drawEnds(session),
    ...lines.map((line) => line.element),
  ];
}

// Decks and listings

const splitLines = (text) => text.replace(/\n$/, "").split("\n");

function drawCard(text) {
  return make("div", "card", highlighted(text.trimEnd().padEnd(CARD_COLUMNS)));
}

/** A line that is printed over has several layers, with carriage returns between them. */
function drawPrintedLine(text) {
  const layers = text.split("\r").map((layer) => make("span", "", highlighted(layer)));
  return make("div", "", layers);
}

/** A sheet ends at a form feed, or when it is full. Blank pages are left out. */
function drawSheets(text) {
  const pages = text.split("\f").filter((part) => part.trim());
  const sheets = pages.flatMap((part) => chunks(splitLines(part), LINES_PER_SHEET));
  return sheets.map((sheet) => make("div", "sheet", sheet.map(drawPrintedLine)));
}

function drawDocument({ title, is_cards, text, left_out }) {
  const parts = is_cards ? splitLines(text).map(drawCard) : drawSheets(text);

  let size = ` ${count(parts.length, is_cards ? "card" : "page")}`;
  if (left_out) size += `, and ${count(left_out, "record")} left out. rjescope extract writes all.`;
  return [make("h2", "", title, small(size)), ...parts];
}

/** The column numbers under each card, which page.css draws. */
function cardRuler() {
  let ruler = "";
  for (let column = 10; column <= CARD_COLUMNS; column += 10) {
    ruler += String(column).padStart(10, "·");
  }
  return ruler;
}

// The detail of the chosen message

/** Returns a cell for each byte: an element for its hex digits and one for its character. */
function byteCells(row) {
  return [...row.characters].map((character, index) => ({
    hex: make("span", "", row.hex.slice(2 * index, 2 * index + 2)),
    character: make("span", "", character),
  }));
}

function drawHexDump(cells, offset) {
  const dump = make("div", "bytes");
  for (const [index, line] of chunks(cells, BYTES_PER_LINE).entries()) {
    const address = (offset + index * BYTES_PER_LINE).toString(16).padStart(6, "0");
    const hex = line.flatMap((cell) => [cell.hex, " "]);
    const padding = "   ".repeat(BYTES_PER_LINE - line.length);
    const characters = line.map((cell) => cell.character);
    dump.append(make("div", "", make("span", "dim", `${address}  `), hex, padding, " ", characters));
  }
  return dump;
}

/** Highlights the bytes of `span`, and no others. */
function highlightBytes(cells, span) {
  const [start, end] = span ?? [0, 0];
  for (const [index, cell] of cells.entries()) {
    const isInside = start <= index && index < end;
    cell.hex.classList.toggle("lit", isInside);
    cell.character.classList.toggle("lit", isInside);
  }
}

/** Pointing at the field, or moving the focus to it, highlights its bytes in `dump`. */
function drawField({ depth, key, value, span }, cells, dump) {
  const field = make("div", "", make("span", "dim", `${key}: `), value);
  field.style.paddingLeft = `${2 * depth}ch`;
  field.tabIndex = span ? 0 : -1;

  const showBytes = () => {
    highlightBytes(cells, span);
    dump.querySelector(".lit")?.scrollIntoView({ block: "nearest" });
  };
  field.onmouseenter = showBytes;
  field.onfocus = showBytes;
  return field;
}

function drawDetailHeading(row) {
  const side = row.from_client ? "client" : "server";
  const who = `${row.severity ? "by" : "from"} the ${side}`;
  return make("h2", "", row.label, " ", small(`frame ${row.frame}, connection ${row.conn}, ${who}`));
}

function drawDetail(row) {
  if (!row) {
    fill(byId("detail"), [dimParagraph("No message to show.")]);
    return;
  }

  const fields = row.fields.map(([depth, key, value, span]) => ({ depth, key, value, span }));
  const cells = byteCells(row);
  const dump = drawHexDump(cells, row.offset);
  const list = make("div", "fields", fields.map((field) => drawField(field, cells, dump)));
  fill(byId("detail"), [drawDetailHeading(row), cells.length > 0 ? dump : "", list]);

  // A finding shows the bytes at fault at once.
  if (row.severity) highlightBytes(cells, fields.find((field) => field.span)?.span);
}

// Changing what is shown

const isFinding = (line) => Boolean(line?.row.severity);

function choose(line) {
  if (chosen) chosen.element.ariaCurrent = false;
  chosen = line;
  if (line) {
    line.element.ariaCurrent = true;
    line.element.scrollIntoView({ block: "nearest" });
  }
  drawDetail(line?.row);
}

function drawView() {
  const { session, documents } = state;
  if (!session) return [dimParagraph("No session to show.")];
  if (!documents) return drawSequence(session);
  if (session.documents.length > 0) return session.documents.flatMap(drawDocument);
  return [dimParagraph("This session carried no deck or listing.")];
}

/** Applies `changes` to the state and draws the page, with the first finding chosen. */
function show(changes = {}) {
  Object.assign(state, changes);
  lines = [];
  fill(byId("view"), drawView());

  document.body.classList.toggle("wide", state.documents);
  byId("tab-sequence").ariaCurrent = !state.documents;
  byId("tab-documents").ariaCurrent = state.documents;
  drawSessions();

  choose(lines.find(isFinding) ?? lines[0]);
  // Differences stand at the top, and matter more than a finding.
  if (!isFinding(chosen) || state.session.differences.length > 0) byId("view").scrollTop = 0;
}

/** Folds or unfolds the run that this line heads. */
function toggleRun({ row }) {
  if (unfolded.has(row)) {
    unfolded.delete(row);
  } else {
    unfolded.add(row);
  }

  const { scrollTop } = byId("view");
  show();
  byId("view").scrollTop = scrollTop;
  choose(lines.find((line) => line.row === row));
}

function toggleChosenRun() {
  if (chosen?.run) toggleRun(chosen);
}

function moveLine(step) {
  choose(lines[lines.indexOf(chosen) + step] ?? chosen);
}

function moveSession(step) {
  const sessions = listedSessions();
  show({ session: sessions[sessions.indexOf(state.session) + step] ?? state.session });
}

/** After the last finding it starts again from the top. */
function chooseNextFinding() {
  const later = lines.slice(lines.indexOf(chosen) + 1);
  choose(later.find(isFinding) ?? lines.find(isFinding) ?? chosen);
}

function search(text) {
  state.query = text.toLowerCase();
  const sessions = listedSessions();
  show({ session: sessions.includes(state.session) ? state.session : sessions[0] });
}

function switchTheme() {
  const { style } = document.documentElement;
  const prefersDark = matchMedia("(prefers-color-scheme: dark)").matches;
  const isDark = style.colorScheme ? style.colorScheme === "dark" : prefersDark;
  style.colorScheme = isDark ? "light" : "dark";
}

// The keyboard

const shortcuts = {
  ArrowDown: () => moveLine(1),
  ArrowUp: () => moveLine(-1),
  j: () => moveLine(1),
  k: () => moveLine(-1),
  Enter: toggleChosenRun,
  "]": () => moveSession(1),
  "[": () => moveSession(-1),
  f: chooseNextFinding,
  d: () => show({ documents: !state.documents }),
  t: switchTheme,
  "/": () => byId("search").select(),
};

/** Whether the key keeps its usual job: a browser's shortcut, pressing a button, or scrolling. */
function isForBrowser({ key, target, ctrlKey, metaKey, altKey }) {
  const pressesButton = key === "Enter" && target.tagName === "BUTTON";
  const scrollsDocuments = state.documents && key.startsWith("Arrow");
  return ctrlKey || metaKey || altKey || pressesButton || scrollsDocuments;
}

function onKeyDown(event) {
  const { key, target } = event;
  if (target === byId("search")) {
    if (["Enter", "Escape", "ArrowDown"].includes(key)) byId("view").focus();
  } else if (!isForBrowser(event) && Object.hasOwn(shortcuts, key)) {
    event.preventDefault();
    shortcuts[key]();
  }
}

function start() {
  window.onkeydown = onKeyDown;
  byId("search").oninput = (event) => search(event.target.value);
  byId("theme").onclick = switchTheme;
  byId("tab-sequence").onclick = () => show({ documents: false });
  byId("tab-documents").onclick = () => show({ documents: true });

  const failed = page.sessions.filter(hasFailed).length;
  document.documentElement.style.setProperty("--ruler", `"${cardRuler()}"`);
  document.title = `${page.title} – rjescope`;
  byId("title").append(page.title);
  byId("totals").append(`${count(page.sessions.length, "session")}, ${failed} failed`);
  fill(byId("notes"), page.notes.map((note) => make("p", "", note)));

  show();
  byId("view").focus();
}

start();
