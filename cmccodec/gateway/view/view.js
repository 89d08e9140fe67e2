// Polls for snapshots and fills in the page.

import { clock, colour, drawFeature, drawTimeline, drawTrace, short } from "./charts.js";
import { isSilent, showFleet } from "./fleet.js";
import { count, element, readTime, repeat, show } from "./page.js";

const POLL_MS = { sender: 150, receiver: 400 };
const SEGMENTS_SHOWN = [20, 120];
const CLASS_COLOURS = [
  "#4477aa", "#aa3377", "#66ccee", "#ccbb44", "#332288",
  "#44aa99", "#ee99aa", "#999933", "#bbbbbb", "#885533",
];

const classesSeen = [];

function showTiles(tiles) {
  repeat(element("tiles"), "tile", tiles, (card, [title, value, detail, state]) => {
    card.dataset.tile = title;
    show(card.querySelector("h2"), title);
    show(card.querySelector("strong"), value, state);
    show(card.querySelector("p"), detail);
  });
}

function caption(card, title, detail, badge = "", state = "") {
  const cut = title.lastIndexOf(":") + 1;
  show(card.querySelector("h2 small"), title.slice(0, cut));
  show(card.querySelector("h2 span"), title.slice(cut));
  show(card.querySelector(".detail"), detail);
  show(card.querySelector(".badge"), badge, state);
  const canvas = card.querySelector("canvas");
  canvas.setAttribute("aria-label", `${title} over time`);
  return canvas;
}

function bitRateTile({ payload_bit_rate: payload, air_bit_rate: air }) {
  if (payload === null) return ["Bit rate", "–", "no frame yet"];
  return ["Bit rate", `${short(payload)} bit/s`, `${short(air)} with headers and announcements`];
}

function showSender(snapshot) {
  const { channels, n_channels: nChannels } = snapshot;
  const nGood = channels.filter((channel) => channel.state === "ok").length;
  const state = nGood === channels.length ? "good" : "marked";
  show(element("role"), `sender · ${snapshot.device}`);
  show(element("status"), "live", "good");
  showTiles([
    ["Channels", `${nGood} of ${channels.length} ok`, `over the last ${snapshot.window_s} s`, state],
    ["Signal", clock(snapshot.seconds), "since the start"],
    ["Frames", count(snapshot.frames), "encoded"],
    bitRateTile(snapshot),
  ]);
  repeat(element("plots"), "plot", channels, (card, channel) => {
    const details = [];
    if (channel.range !== null) details.push(`peak to peak ${short(channel.range)}`);
    if (channel.hum !== null) details.push(`mains ${Math.round(100 * channel.hum)}% of power`);
    const title = `${channel.kind} · ${channel.name}`;
    const mark = channel.state === "ok" ? "good" : "marked";
    const canvas = caption(card, title, details.join(" · "), channel.state, mark);
    drawTrace(canvas, channel, snapshot.window_s);
  });
  const hidden = nChannels > channels.length ? ` Shown: ${channels.length} of ${nChannels}.` : "";
  show(
    element("note"),
    "Unfiltered samples about their median, in the source's units. A flat or clipped trace, or " +
      `one that is mostly mains hum, suggests a poor electrode contact.${hidden}`,
  );
}

function listDevices({ devices, device }) {
  const list = element("devices");
  if (list.length !== devices.length) {
    list.replaceChildren(...devices.map((name) => new Option(name, name, false, name === device)));
  }
  element("chooser").hidden = !devices.length;
}

// The received segments, with the stretches lost between them.
function slotsOf({ segments, times, qualities, hop_s: hop }) {
  const oldest = segments.at(-1) - SEGMENTS_SHOWN[1] + 1;
  const slots = segments.flatMap((segment, frame) => {
    const state = qualities[frame] === "ok" ? "good" : "marked";
    const time = times[frame] && readTime(times[frame]).seconds;
    const slot = { span: [segment * hop, (segment + 1) * hop], state, frame, time };
    const expected = frame ? Math.max(segments[frame - 1] + 1, oldest) : segment;
    const gap = { span: [expected * hop, segment * hop], state: "lost" };
    return segment < oldest ? [] : expected < segment ? [gap, slot] : [slot];
  });
  const start = slots[0].span[0];
  return [slots, [start, Math.max(slots.at(-1).span[1], start + SEGMENTS_SHOWN[0] * hop)]];
}

function showTimeline({ labels, qualities }, slots, range) {
  const classes = [...new Set(labels.filter((label) => label !== null))].sort();
  classesSeen.push(...classes.filter((label) => !classesSeen.includes(label)));
  const colourOf = (label) => CLASS_COLOURS[classesSeen.indexOf(label) % CLASS_COLOURS.length];
  const marksOf = ({ state, frame }) => (state === "marked" ? qualities[frame].split("+") : []);
  const marks = [...new Set(slots.flatMap(marksOf))].sort();
  const ok = `color-mix(in srgb, ${colour("good")} 45%, transparent)`;
  const lanes = [
    ["quality", ({ state }) => (state === "good" ? ok : colour(state))],
    ...marks.map((mark) => [mark, (slot) => marksOf(slot).includes(mark) && colour("marked")]),
  ];
  if (classes.length) lanes.push(["class", ({ frame }) => frame !== undefined && colourOf(labels[frame])]);
  drawTimeline(element("timeline").querySelector("canvas"), slots, range, lanes);
  const tally = (mark) => `${slots.filter((slot) => marksOf(slot).includes(mark)).length} ${mark}`;
  const keys = [
    ["ok", ok],
    [marks.length ? `marked: ${marks.map(tally).join(", ")}` : "marked", colour("marked")],
    ["lost", colour("lost")],
    ...classes.map((label) => [label, colourOf(label)]),
  ];
  element("legend").replaceChildren(
    ...keys.map(([text, swatch]) => {
      const key = Object.assign(document.createElement("span"), { textContent: text });
      key.style.setProperty("--swatch", swatch);
      return key;
    }),
  );
}

function ownRange(values) {
  const [low, high] = [Math.min(...values), Math.max(...values)];
  const margin = 0.1 * (high - low || Math.abs(high) || 1);
  return [low - margin, high + margin];
}

function showFeatures({ features, times, n_features: nFeatures }, slots, range) {
  // Coherences share a scale, so that bands can be compared.
  const coherences = features.filter((feature) => feature.chance);
  const top = Math.max(...coherences.map(({ values, chance }) => Math.max(chance.limit, ...values)));
  repeat(element("plots"), "plot", features, (card, feature) => {
    const canvas = caption(card, feature.name, short(feature.values.at(-1)));
    const scale = feature.chance ? [0, Math.min(1, 1.1 * top)] : ownRange(feature.values);
    drawFeature(canvas, slots, range, feature, scale);
  });
  const time = times.findLast(Boolean);
  const notes = [
    time
      ? `Times are those of the samples, by the sender's clock${readTime(time).zone && ` in${readTime(time).zone}`}.`
      : "Time counts from the start of the sender's run.",
  ];
  if (coherences.length) {
    notes.push("Chance level: without coupling, coherence averages the dashed line,");
    notes.push("and 95% of segments stay in the grey band.");
  }
  if (nFeatures > features.length) notes.push(`Shown: ${features.length} of ${nFeatures} features.`);
  show(element("note"), notes.join(" "));
}

function showReceiver(snapshot) {
  show(element("role"), snapshot.device ? `receiver · ${snapshot.device}` : "receiver");
  listDevices(snapshot);
  showFleet(snapshot);
  element("timeline").hidden = !snapshot.device;
  if (!snapshot.device) {
    show(element("status"), "waiting", "marked");
    show(element("note"), "No frame has arrived yet. A sender's first takes one segment.");
    return;
  }
  const { counts, loss, qualities, silent_s: silent } = snapshot;
  if (isSilent(snapshot)) show(element("status"), `silent for ${clock(silent)}`, "marked");
  else show(element("status"), "live", "good");
  const [label, quality] = [snapshot.labels.at(-1), qualities.at(-1)];
  const nMarked = qualities.filter((each) => each !== "ok").length;
  const earlier = loss.earlier ? ` (${count(loss.earlier)} before this receiver began)` : "";
  const others = `${count(counts.repeated)} repeated, ${count(counts.rejected)} rejected`;
  showTiles([
    ["Predicted class", label ?? "–", label === null ? "no model for this profile" : "latest segment"],
    ["Quality", quality, `${nMarked} of the last ${qualities.length} marked`, quality === "ok" ? "good" : "marked"],
    ["Frames", count(counts.frames), `${short(snapshot.segment_s)} s each, every ${short(snapshot.hop_s)} s`],
    bitRateTile(snapshot),
    ["Loss", `${short(loss.percent)}%`, `${count(counts.lost)} lost${earlier}, ${others}`, counts.lost ? "lost" : ""],
  ]);
  const [slots, range] = slotsOf(snapshot);
  showTimeline(snapshot, slots, range);
  showFeatures(snapshot, slots, range);
}

async function refresh() {
  const query = new URLSearchParams({ device: element("devices").value });
  const snapshot = await fetch(`snapshot?${query}`).then((answer) => answer.json()).catch(() => null);
  setTimeout(refresh, POLL_MS[snapshot?.role] ?? 1000);
  document.querySelector("main").classList.toggle("stale", !snapshot);
  if (!snapshot) return show(element("status"), "stopped", "lost");
  document.body.className = snapshot.role;
  (snapshot.role === "sender" ? showSender : showReceiver)(snapshot);
}

refresh();
