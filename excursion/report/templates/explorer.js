// Joins the controls, the counts and the plot, and redraws them at most once a frame.

const byId = (id) => document.getElementById(id);
const whole = (count) => count.toLocaleString("en-US");
const hiddenMarks = new Set();
const scatter = new Scatter(byId("scatter"));
const axes = [...varying, COVERAGE];
const controls = varying.map((input) => new (input.levels ? LevelsControl : RangeControl)(input, changed));
let framePending = false;

// A share that is not 0 or 1 never rounds to either.
function shareText(share) {
  if (Number.isNaN(share)) return "–";
  if (!designs.weights && share > 0 && share < 0.001) return "< 0.1 %";
  const nines = share < 1 ? Math.min(Math.floor(-Math.log10(1 - share)), 12) : 0;
  return `${short(100 * share, Math.max(3, nines + 2))} %`;
}

// A mark's entry in the legend, with a tick box that hides it from the plot.
function toggle(mark, ...text) {
  const box = element("input", { type: "checkbox", checked: true });
  box.addEventListener("change", () => {
    hiddenMarks[box.checked ? "delete" : "add"](mark);
    changed();
  });
  return element("label", {}, box, legendKey(mark), ...text);
}

// Adds a row to the table of counts, and returns the function that fills it.
function countRow(className, ...heading) {
  const cells = [0, 1].map(() => element("td", { className: "number" }));
  const row = element("tr", { className }, element("th", { scope: "row" }, ...heading), ...cells);
  byId("counts").tBodies[0].append(row);
  return ({ count, share }) => {
    cells[0].textContent = whole(count);
    cells[1].textContent = shareText(share);
  };
}

const fillAll = countRow("all", "All");
const fillVerdicts = VERDICT_MARKS.map((mark) => countRow("verdict", toggle(mark, mark.label)));
const fillLimits = (LIMIT_MARKS.length > 1 ? LIMIT_MARKS : []).map((mark) =>
  countRow("limit", legendKey(mark), `${mark.label} binds`),
);
const runCounts = RUN_MARKS.map(() => element("span"));
const runsBeyond = element("span");
byId("runs").append("Runs:", ...RUN_MARKS.map((mark, k) => toggle(mark, runCounts[k], ` ${mark.label}`)), runsBeyond);

function describeSelection(sums, narrowed) {
  const [count, certified] = [sums.all.count, sums.status[CERTIFIED].count];
  const where = narrowed.length ? `With ${narrowed.map(rangeInWords).join(", ")}` : "Over the whole ranges";
  const kind = data.count < data.total ? "sampled" : "judged";
  if (!count) return `${where}, there is no ${kind} design, so nothing is known here.`;
  const designsLeft = `${whole(count)} ${kind} design${count === 1 ? "" : "s"}`;
  const claim = `${where}, ${whole(certified)} of ${designsLeft} ${certified === 1 ? "is" : "are"} certified.`;
  return `${claim} A selection is no guarantee for its ranges: it says nothing of the designs in between.`;
}

function showRuns(misses) {
  const selected = [...outcomes.keys()].filter((i) => !misses.runs[i]);
  runCounts.forEach((span, k) => (span.textContent = whole(selected.filter((i) => outcomes[i] === k).length)));
  const beyond = selected.filter((i) => !scatter.shows(i)).length;
  runsBeyond.textContent = beyond ? ` (${whole(beyond)} beyond the axes)` : "";
}

function redraw() {
  framePending = false;
  const misses = countMisses();
  const sums = tally(misses);
  const narrowed = varying.filter((input) => input.narrowed);
  fillAll(sums.all);
  fillVerdicts.forEach((fill, k) => fill(sums.status[k]));
  fillLimits.forEach((fill, k) => fill(sums.binding[k]));
  showRuns(misses);
  byId("explorer").classList.toggle("narrowed", narrowed.length > 0);
  byId("selection").textContent = describeSelection(sums, narrowed);
  const settable = narrowed.filter((input) => !input.solved);
  byId("test-box").hidden = !settable.length || !sums.status[CERTIFIED].count;
  byId("test-box").lastElementChild.textContent = fixOption(settable);
  byId("save").disabled = !sums.all.count;
  for (const control of controls) {
    control.root.classList.toggle("narrowed", control.input.narrowed);
    control.drawBars?.(misses);
  }

  const byLimit = byId("marking").value === "binding";
  byId("counts").classList.toggle("by-limit", byLimit);
  const markOf = (i) => {
    const verdict = VERDICT_MARKS[designs.status[i]];
    if (misses.designs[i] || hiddenMarks.has(verdict)) return null;
    return byLimit && designs.status[i] !== CERTIFIED ? LIMIT_MARKS[designs.binding[i]] : verdict;
  };
  const showsRun = (i) => !misses.runs[i] && !hiddenMarks.has(RUN_MARKS[outcomes[i]]);
  scatter.draw(markOf, showsRun, sums.all.count);
}

function changed() {
  if (!framePending) requestAnimationFrame(redraw);
  framePending = true;
}

function arrange() {
  if (!byId("scatter").clientWidth) return; // as on paper, where it may be left out
  scatter.arrange(axes[byId("across").selectedIndex], axes[byId("up").selectedIndex]);
  redraw();
}

function selectEach(part) {
  for (const control of controls) {
    control.input.select(part(control.input));
    control.show();
  }
  changed();
}

function describeMark({ offsetX, offsetY }) {
  const values = (kind, i) => varying.map((input) => `${input.name} = ${input.text(input[kind][i])}`).join(", ");
  const run = scatter.nearest("runs", offsetX, offsetY);
  if (run >= 0) return `Run, ${RUN_MARKS[outcomes[run]].label}: ${values("runs", run)}`;
  const i = scatter.nearest("designs", offsetX, offsetY);
  if (i < 0) return "";
  const binds = designs.status[i] === CERTIFIED ? "" : `, ${data.limits[designs.binding[i]]} binds`;
  const coverage = Math.floor(1000 * designs.coverage[i]) / 1000;
  return `${VERDICT_MARKS[designs.status[i]].label}${binds}, coverage ${coverage}: ${values("values", i)}`;
}

function start() {
  // The two inputs that matter most, in their own order.
  const chief = [...varying].sort((a, b) => b.importance - a.importance).slice(0, 2);
  const first = [...varying.filter((input) => chief.includes(input)), COVERAGE];
  ["across", "up"].forEach((id, k) => {
    byId(id).append(...axes.map((axis) => element("option", { selected: axis === first[k] }, axis.name)));
    byId(id).addEventListener("change", arrange);
  });
  byId("controls").append(...controls.map((control) => control.root));
  controls.forEach((control) => control.show());
  byId("marking").addEventListener("change", changed);
  byId("reset").addEventListener("click", () => selectEach(() => null));
  byId("to-safe")?.addEventListener("click", () => selectEach((input) => input.safe));
  byId("save").addEventListener("click", () => download("selection.csv", selectionAsCsv(countMisses())));
  byId("scatter").addEventListener("pointermove", (event) => (byId("readout").textContent = describeMark(event)));
  byId("explorer").hidden = false;
  arrange();
  // On paper the canvas keeps its picture, and is only scaled.
  new ResizeObserver(() => matchMedia("print").matches || arrange()).observe(byId("scatter"));
}

if (varying.length) start();
