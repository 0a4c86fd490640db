// Draws the charts that page.py describes (see charts.py) with plotly.js.
"use strict";
(() => {
  const INK = "#1c2530", MUTED = "#566270", GRID = "#e8ecf0";
  const charts = JSON.parse(document.getElementById("charts").textContent);
  const touch = matchMedia("(pointer: coarse)").matches;

  const isPrinting = () => document.body.classList.contains("printing");

  // Plotly reads tags in any text that it is given.
  const text = (s) => s.replace(/&/g, "&amp;").replace(/</g, "&lt;").replace(/>/g, "&gt;");
  const short = (s, most) => text(s.length > most ? s.slice(0, most - 1) + "…" : s);
  const wrapped = (s) => (s.match(/\S.{0,43}(?=\s|$)|\S{1,44}/g) || []).map(text).join("<br>");
  // As text, since Plotly would shift a number by the reader's time zone.
  const date = (s) => new Date(Date.UTC(2001, 0, 1) + s * 1000).toISOString().slice(0, -1).replace("T", " ");
  const along = (axis, values) => (axis.kind === "clock" ? values.map(date) : values);
  const amount = (value, decimals) => value.toLocaleString("en", { maximumFractionDigits: decimals });

  function unpack(packed) {
    if (!packed.bytes && packed.count) {
      const edges = Array.from({ length: packed.count - 1 }, (_, i) => packed.first + i * packed.step);
      return [...edges, packed.last];
    }
    const bytes = Uint8Array.from(atob(packed.bytes), (c) => c.charCodeAt(0));
    const Type = { u1: Uint8Array, u2: Uint16Array, u4: Uint32Array, f4: Float32Array }[packed.type];
    const codes = new Type(bytes.buffer), gap = 256 ** Type.BYTES_PER_ELEMENT - 1;
    if (packed.type === "f4") return Array.from(codes, (value) => (Number.isFinite(value) ? value : null));
    return Array.from(codes, (code) => (code === gap ? null : (code + packed.least) / 10 ** packed.decimals));
  }

  const NAMES = { names: { xshift: 5 }, slanted: { textangle: -60, yanchor: "bottom", xshift: -6, yshift: 2 } };

  const TRACES = {
    Line(mark, panel) {
      const y = unpack(mark.y), steps = mark.style === "steps";
      let x = along(panel.x, unpack(mark.x));
      const trace = {
        type: "scatter",
        mode: { thin: "lines+markers", joined: "lines+markers", dots: "markers", crosses: "markers" }[mark.style] || "lines",
        opacity: mark.style === "thin" ? 0.45 : 1,
        cliponaxis: false,
        line: { color: mark.colour, width: mark.style === "thin" ? 1 : 1.6, dash: mark.style === "dashed" ? "5px,4px" : "solid" },
        marker: mark.style === "crosses"
          ? { color: mark.colour, symbol: "x", size: 11, line: { color: "white", width: 1 } }
          : { color: mark.colour, size: { thin: 3, joined: y.length > 60 ? 3 : 6 }[mark.style] || 7 },
      };
      const value = panel.y.kind === "rows" ? "" : `<b>%{y:${panel.y.kind === "log" ? ".3~g" : `,.${mark.decimals}f`}}</b> ${text(panel.y.unit)}<br>`;
      const place = panel.x.kind === "clock" ? "%{x|%H:%M}" : `${text(panel.x.title)}: %{x}`;
      Object.assign(trace, { x, y, meta: [wrapped(mark.name)], text: mark.notes.map(wrapped) });
      trace.hovertemplate = `${value}%{meta[0]}<br>${place}${mark.notes.length ? "<br>%{text}" : ""}<extra></extra>`;
      if (panel.x.kind === "map") trace.hovertemplate = "%{text}<extra></extra>";
      if (mark.style === "road") trace.line.width = 5;
      if (mark.style === "tags") {
        const textfont = { color: INK, size: 13, weight: "bold" };
        Object.assign(trace, { mode: "markers+text", textposition: "bottom left", textfont });
      }
      if (mark.style in NAMES) Object.assign(trace, { mode: "markers", marker: { color: INK, size: 3 } });
      if (panel.x.kind === "map" && (!mark.notes.length || mark.style === "tags" || mark.style in NAMES)) {
        Object.assign(trace, { hovertemplate: "", hoverinfo: "skip" });
      }
      if (steps) Object.assign(trace, { x: y.flatMap((_, i) => [x[i], x[i + 1]]), y: y.flatMap((v) => [v, v]) });
      return trace;
    },
    // One trace for each class of speed. The directions stay a few pixels apart at any zoom.
    Roads(mark, panel, chart, box) {
      mark.kept ??= Object.fromEntries(["x", "y", "speeds", "free"].map((name) => [name, unpack(mark[name])]));
      mark.kept.notes ??= mark.notes.map(wrapped);
      const { x, y, speeds, free, notes } = mark.kept, frame = box.closest("figure").querySelector("input").value;
      const across = (values) => values.reduce((most, value) => Math.max(most, Math.abs(value)), 0) * 2;
      const range = box.layout?.xaxis.range, width = box.clientWidth;
      const apart = 1.4 * (range ? (range[1] - range[0]) / width : Math.max(across(x) / width, across(y) / chart.height));
      const traces = mark.colours.map((color, index) => ({
        type: "scatter", mode: "lines", x: [], y: [], text: [], hovertemplate: "%{text}<extra></extra>",
        line: { color, width: index ? 3.2 : 1.8 },
      }));
      for (let link = 0, first = 0; link < notes.length; link++) {
        const end = x.indexOf(null, first), speed = speeds[frame * notes.length + link];
        const trace = traces[mark.least.findIndex((least) => speed >= least * free[link])];
        const note = `<b>${speed}</b> ${text(mark.unit)}<br>${notes[link]}`;
        for (let i = first; i <= end; i++) {
          const [a, b] = [Math.max(i - 1, first), Math.min(i + 1, end - 1)], step = apart / (Math.hypot(x[b] - x[a], y[b] - y[a]) || 1);
          trace.x.push(i < end ? x[i] + step * (y[b] - y[a]) : null);
          trace.y.push(i < end ? y[i] - step * (x[b] - x[a]) : null);
          trace.text.push(note);
        }
        first = end + 1;
      }
      return traces;
    },
    Bars(mark, panel) {
      const x = unpack(mark.values);
      const trace = {
        type: "bar", orientation: "h", x, y: x.map((_, row) => row), marker: { color: mark.colour },
        customdata: panel.y.labels.map(wrapped), meta: [wrapped(mark.name)],
        hovertemplate: `<b>%{x:,.${mark.decimals}f}</b> ${text(panel.x.unit)}<br>%{customdata}<br>%{meta[0]}<extra></extra>`,
      };
      if (mark.low) {
        const away = (packed) => unpack(packed).map((value, row) => Math.abs(value - x[row]));
        trace.error_x = { array: away(mark.high), arrayminus: away(mark.low), color: INK, thickness: 1, width: 3 };
      }
      return trace;
    },
    Spans(mark, panel) {
      const y = unpack(mark.rows), x = unpack(mark.lengths), base = unpack(mark.starts), unit = text(panel.x.unit);
      return {
        type: "bar", orientation: "h", x, y, base, width: 0.65,
        marker: { color: mark.colour, line: { color: mark.colour, width: 0.7 } },
        customdata: y.map((row, i) => `<b>${x[i]}</b> ${unit}, from ${amount(base[i], 1)}<br>${wrapped(panel.y.labels[row])}`),
        hovertemplate: "%{customdata}<extra></extra>",
      };
    },
    Field(mark, panel, { scale }) {
      const values = unpack(mark.values), width = values.length / mark.rows.length;
      return {
        type: "heatmap", x: along(panel.x, unpack(mark.x)), y: unpack(mark.y),
        z: mark.rows.map((_, row) => values.slice(row * width, (row + 1) * width)),
        text: mark.rows.map((name) => Array(width).fill(wrapped(name))),
        zmin: scale.low, zmax: scale.high, showscale: false, hoverongaps: false, ygap: panel.y.kind === "rows" ? 3 : 0,
        colorscale: scale.colours.map((colour, i) => [i / (scale.colours.length - 1), colour]),
        hovertemplate: `<b>%{z:,}</b> ${text(scale.unit)}<br>%{x|%H:%M}<br>%{text}<extra></extra>`,
      };
    },
  };

  function axisOf(axis, width, upright) {
    if (axis.kind === "map") return { visible: false, fixedrange: touch, ...(upright && { scaleanchor: "x" }) };
    const layout = {
      title: { text: text(axis.title), standoff: 6, font: { size: 11 } },
      automargin: true, gridcolor: GRID, zeroline: false, showline: !upright, linecolor: "#c5ccd4",
      ticks: "outside", ticklen: 3, tickcolor: "#c5ccd4", fixedrange: touch, tickangle: 0, exponentformat: "none",
      separatethousands: true, rangemode: axis.from_zero ? "tozero" : "normal",
    };
    if (axis.span) Object.assign(layout, { range: along(axis, axis.span), autorange: false });
    if (axis.ticks.length) Object.assign(layout, { tickvals: axis.ticks, ticktext: axis.labels.map(text) });
    if (axis.kind === "log") Object.assign(layout, { type: "log", exponentformat: "power", minexponent: 4, minorloglabels: "none" });
    if (axis.kind === "clock") {
      const tickformatstops = [{ dtickrange: [null, 59999], value: "%H:%M:%S" }];
      Object.assign(layout, { type: "date", tickformat: "%H:%M", tickformatstops, nticks: Math.max(4, Math.floor(width / 65)) });
    }
    if (axis.kind === "rows") {
      Object.assign(layout, {
        range: [axis.labels.length - 0.5, -0.5], showgrid: false, fixedrange: true, tickcolor: "white",
        tickvals: axis.labels.map((_, row) => row), ticktext: axis.labels.map((s) => short(s, Math.floor(width / 12))),
      });
    }
    return layout;
  }

  // Ramps stand in a narrow margin that shares the y axis, so they follow a zoom.
  function addLandmarks(panel, traces, layout, width) {
    const of = (kind) => panel.landmarks.filter((landmark) => landmark.kind === kind);
    const margin = of("on").some((m) => m.tag) && width > 300 ? 96 : 22;
    const edge = 1 - margin / width, label = { showarrow: false, xref: "paper", font: { size: 10, color: INK } };
    Object.assign(layout.xaxis, { domain: [0, edge], showgrid: false });
    Object.assign(layout.yaxis, { showgrid: false });
    layout.xaxis2 = { domain: [edge, 1], range: [0, margin / 11], visible: false, fixedrange: true };
    for (const [kind, x, symbol] of [["on", 0.55, "triangle-left"], ["off", 1.45, "triangle-right-open"]]) {
      traces.push({
        type: "scatter", mode: "markers", xaxis: "x2", x: of(kind).map(() => x), y: of(kind).map((m) => m.y),
        text: of(kind).map((m) => wrapped(m.label)), hovertemplate: "%{text}<extra></extra>", cliponaxis: false,
        marker: { symbol, size: 6, color: kind === "on" ? INK : MUTED },
      });
    }
    const across = { type: "line", xref: "paper", x0: 0, x1: edge, line: { color: INK, width: 1, dash: "4px,3px" } };
    layout.shapes = of("border").map((m) => ({ ...across, y0: m.y, y1: m.y }));
    layout.annotations = [
      ...of("region").map((m) => ({ ...label, x: 0.005, xanchor: "left", y: m.y, text: short(m.label, 20), bgcolor: "rgba(255,255,255,0.75)" })),
      ...of("on").filter((m) => m.tag && margin > 22).map((m) => ({ ...label, xref: "x2", x: 1.9, xanchor: "left", y: m.y, text: short(m.tag, 14) })),
      ...of("branch").map((m) => ({ ...label, x: edge / 2, xanchor: "center", y: m.y, yanchor: "top", text: "↑ " + short(m.label, 48) })),
    ];
  }

  // Only an annotation can be turned. A narrow map has room for some of them.
  function namesOf(panel, width) {
    return panel.marks.filter((mark) => mark.style in NAMES).flatMap((mark) => {
      const x = unpack(mark.x), y = unpack(mark.y), style = { showarrow: false, xanchor: "left", font: { size: 10, color: INK } };
      const room = mark.style === "slanted" ? (15 * (Math.max(...x) - Math.min(...x))) / width : 0, kept = [];
      x.forEach((_, i) => kept.every((k) => Math.abs(x[k] - x[i]) >= room) && kept.push(i));
      return kept.map((i) => ({ ...style, ...NAMES[mark.style], x: x[i], y: y[i], text: text(mark.notes[i]) }));
    });
  }

  // Bars that never share a row need not make room for each other.
  const shareRows = (bars) => bars.some((bar, i) => i && bar.x.some((x, row) => x !== null && bars[0].x[row] !== null));

  async function draw(box) {
    const figure = box.closest("figure"), chart = charts[figure.id], panel = chart.panels[box.dataset.panel];
    const width = box.clientWidth, fresh = !box.data;
    const traces = panel.marks.flatMap((mark) => TRACES[mark.mark](mark, panel, chart, box));
    const layout = {
      width, height: chart.height, margin: { l: 10, r: 16, t: touch || isPrinting() ? 8 : 24, b: 10 }, showlegend: false,
      font: { family: getComputedStyle(box).fontFamily, size: 11, color: MUTED },
      paper_bgcolor: "white", plot_bgcolor: "white", hovermode: "closest", dragmode: touch ? false : "zoom",
      hoverlabel: { bgcolor: "white", bordercolor: "#c5ccd4", align: "left", font: { color: INK, size: 12 } },
      barmode: shareRows(traces.filter((trace) => trace.type === "bar")) ? "group" : "overlay", bargap: 0.25,
      xaxis: axisOf(panel.x, width, false), yaxis: axisOf(panel.y, width, true),
    };
    if (panel.landmarks.length) addLandmarks(panel, traces, layout, width);
    if (panel.x.kind === "map") layout.annotations = namesOf(panel, width);
    box.drawnWidth = width;
    await Plotly.react(box, traces, layout, {
      displaylogo: false, showTips: false, displayModeBar: touch ? false : "hover", doubleClick: "reset",
      modeBarButtons: [["zoom2d", "pan2d", "resetScale2d", "toImage"]],
      toImageButtonOptions: { filename: figure.id, scale: 3 },
    });
    // The toolbar serves the mouse alone, and a keyboard would have to pass four buttons for each plot.
    for (const button of box.querySelectorAll(".modebar-btn")) button.tabIndex = -1;
    if (fresh && panel.x.kind === "clock") box.on("plotly_relayout", () => follow(box, figure, chart));
    if (fresh && chart.frames.length) box.on("plotly_relayout", () => showFrame(figure, box));
  }

  // The maps of a chart show the slider's time, and the place to which `leader` was zoomed.
  function showFrame(figure, leader) {
    const chart = charts[figure.id], slider = figure.querySelector("input");
    figure.querySelector("output").textContent = slider.ariaValueText = chart.frames[slider.value];
    figure.leader = leader ?? figure.leader;
    figure.wanted ||= requestAnimationFrame(() => {
      for (const box of figure.querySelectorAll(".plot")) {
        if (!box.data) continue;
        const panel = chart.panels[box.dataset.panel], zoom = {};
        for (const axis of figure.leader && box !== figure.leader ? ["xaxis", "yaxis"] : []) {
          zoom[`${axis}.range`] = box.layout[axis].range = [...figure.leader.layout[axis].range];
        }
        const traces = TRACES.Roads(panel.marks[0], panel, chart, box);
        const changes = Object.fromEntries(["x", "y", "text"].map((name) => [name, traces.map((trace) => trace[name])]));
        Plotly.update(box, changes, zoom, traces.map((_, index) => index));
      }
      figure.wanted = figure.leader = null;
    });
  }

  // Panels of one chart keep the same stretch of time, and diagrams the same stretch of road.
  function follow(leader, figure, chart) {
    for (const box of figure.querySelectorAll(".plot")) {
      const panel = chart.panels[box.dataset.panel];
      if (box === leader || !box.data || panel.x.kind !== "clock") continue;
      const axes = panel.landmarks.length ? ["xaxis", "yaxis"] : ["xaxis"];
      const moved = axes.filter((axis) => String(box.layout[axis].range) !== String(leader.layout[axis].range));
      // Unlike relayout, update raises no relayout event, which would come back here.
      if (moved.length) Plotly.update(box, {}, Object.fromEntries(moved.map((axis) => [`${axis}.range`, [...leader.layout[axis].range]])));
    }
  }

  // One plot at a time, so that the page can be read and scrolled while the rest is drawn.
  let drawing = Promise.resolve(), pending = 0;
  const isStale = (box) => !box.closest("details:not([open])") && box.clientWidth && box.drawnWidth !== box.clientWidth;
  function refresh() {
    for (const frame of document.querySelectorAll(".scroll")) frame.tabIndex = frame.scrollWidth > frame.clientWidth ? 0 : -1;
    pending += 1;
    document.body.dataset.state = "drawing";
    drawing = drawing.then(async () => {
      for (const box of document.querySelectorAll(".plot")) {
        if (!isStale(box)) continue;
        await draw(box).catch(reportError);
        await new Promise((resume) => setTimeout(resume));
      }
      if (--pending === 0) document.body.dataset.state = "ready";
    });
  }

  document.addEventListener("toggle", refresh, true);
  document.addEventListener("input", (event) => event.target.type === "range" && showFrame(event.target.closest("figure")));
  document.addEventListener("change", (event) => {
    if (event.target.type === "range") return;
    const box = event.target.closest("figure").querySelector(".plot");
    box.dataset.panel = event.target.selectedIndex;
    box.drawnWidth = 0;
    refresh();
  });
  // The browser does not wait for a promise here, but Plotly has drawn by the time that it returns one.
  let unfolded = [];
  addEventListener("beforeprint", () => {
    document.body.classList.add("printing");
    unfolded = [...document.querySelectorAll("details.block:not([open])")];
    for (const details of unfolded) details.open = true;
    for (const box of document.querySelectorAll(".plot")) if (isStale(box)) draw(box).catch(reportError);
    for (const frame of document.querySelectorAll(".scroll")) {
      frame.firstChild.style.zoom = Math.min(1, frame.clientWidth / frame.scrollWidth);
    }
  });
  addEventListener("afterprint", () => {
    document.body.classList.remove("printing");
    for (const details of unfolded) details.open = false;
    for (const table of document.querySelectorAll("table")) table.style.zoom = "";
    refresh();
  });
  addEventListener("resize", refresh);
  refresh();
})();
