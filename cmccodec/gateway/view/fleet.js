// The receiver's table of all devices.

import { clock, short } from "./charts.js";
import { count, element, readTime, repeat, show } from "./page.js";

export const isSilent = ({ silent_s: silent, hop_s: hop }) => silent > 3 * hop + 2;

// Each puts the worst first. Rows come by name, and equal ones stay so.
const RANKS = {
  name: () => 0,
  silence: ({ last }) => (!last ? 1e12 : isSilent(last) ? last.silent_s : 0),
  loss: ({ loss }) => loss.percent,
  quality: ({ last }) => last?.marked_share ?? 0,
};
let order = "name";

function cellsOf(row) {
  const { last, loss: { lost, earlier, percent } } = row;
  const since = earlier ? " since this receiver began" : "";
  const loss = lost ? [`${count(lost)} (${short(percent)}%${since})`, "lost"] : ["0"];
  if (!last) return [["none yet", "marked"], ["–"], [count(row.frames)], loss, ["–"]];
  const time = last.time && readTime(last.time);
  const share = last.marked_share ? `, ${Math.ceil(100 * last.marked_share)}% marked lately` : "";
  return [
    [`segment ${count(last.segment)}, ${clock(last.silent_s)} ago`, isSilent(last) ? "marked" : ""],
    [time ? `${time.day} ${time.hour}${time.zone}` : "–"],
    [count(row.frames)],
    loss,
    [last.quality + share, last.quality === "ok" ? "good" : "marked"],
  ];
}

export function showFleet({ fleet, device }) {
  const card = element("fleet");
  card.hidden = !fleet.length;
  const howMany = (test) => count(fleet.filter(test).length);
  show(
    card.querySelector(".detail"),
    `${count(fleet.length)} in all · ${howMany(({ last }) => !last || isSilent(last))} silent · ` +
      `${howMany(({ loss }) => loss.lost)} with loss · ${howMany(({ last }) => last && last.quality !== "ok")} marked`,
  );
  for (const button of card.querySelectorAll("thead button")) {
    button.parentElement.ariaSort = button.value === order ? "other" : null;
  }
  const rows = [...fleet].sort((a, b) => RANKS[order](b) - RANKS[order](a));
  repeat(card.querySelector("tbody"), "row", rows, (line, row) => {
    line.ariaCurrent = String(row.name === device);
    show(line.querySelector("button"), row.name);
    cellsOf(row).forEach((cell, at) => show(line.cells[at + 1], ...cell));
  });
}

element("fleet").addEventListener("click", ({ target }) => {
  if (target.matches("thead button")) order = target.value;
  const name = target.closest("tbody tr")?.querySelector("button").textContent;
  const list = element("devices");
  if ([...list.options].some(({ value }) => value === name)) list.value = name;
});
