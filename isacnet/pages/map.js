// Draws the layers of map.py. Users' names reach the page only as canvas text and as textContent.
(() => {
  "use strict";
  const byId = (id) => document.getElementById(id);
  const { layers, geographic, metresPerUnit } = JSON.parse(byId("map-data").textContent);
  const OSM = "https://tile.openstreetmap.org/{z}/{x}/{y}.png";
  const MOST_LABELLED = 250, REACH_PX = 14, MOST_IN_A_TIP = 4, FONT = "11px system-ui, sans-serif";

  const plot = Bokeh.Plotting.figure({
    sizing_mode: "stretch_both",
    match_aspect: true,
    x_axis_type: geographic ? "mercator" : "linear",
    y_axis_type: geographic ? "mercator" : "linear",
    tools: "pan,wheel_zoom,zoom_in,zoom_out,reset",
    active_scroll: "wheel_zoom",
    toolbar_location: "above",
    background_fill_color: "#f6f8fa",
  });
  plot.toolbar.logo = null;
  const [pan, wheel] = plot.toolbar.tools;
  // A plain wheel scrolls the page.
  wheel.modifiers = { ctrl: true };
  wheel.zoom_on_axis = pan.visible = wheel.visible = false;
  for (const axis of [...plot.xaxes, ...plot.yaxes]) {
    axis.setv({ major_label_text_font_size: "10px", minor_tick_line_color: null, axis_line_color: null });
    axis.ticker.desired_num_ticks = 4;
    if (!geographic) axis.formatter.use_scientific = false;
  }
  plot.yaxes[0].major_label_orientation = "vertical";

  const column = (values, index) => values.map((ends) => ends[index]);
  const mean = (values) => values.reduce((sum, value) => sum + value) / values.length;
  const draw = {
    Marks: (layer) => plot.scatter({
      x: layer.x, y: layer.y, marker: layer.marker, fill_color: layer.fill, line_color: layer.rim, size: layer.size,
    }),
    Lines: (layer) => plot.segment({
      x0: column(layer.x, 0), y0: column(layer.y, 0), x1: column(layer.x, 1), y1: column(layer.y, 1),
      line_color: layer.colour, line_width: layer.width, line_alpha: 0.55, line_dash: layer.dashed ? "dashed" : "solid",
    }),
    Squares: (layer) => plot.patches({
      xs: { field: "x" }, ys: { field: "y" }, fill_color: { field: "fill" }, line_color: "#fff", line_alpha: 0.2,
      source: new Bokeh.ColumnDataSource({ data: { x: layer.xs, y: layer.ys, fill: layer.views[byId("map-view").selectedIndex][0] } }),
    }),
  };
  for (const layer of layers) {
    layer.renderer = draw[layer.kind](layer);
    layer.renderer.visible = layer.shown;
  }
  const squares = layers.find((layer) => layer.kind === "Squares");
  const marks = () => layers.filter((layer) => layer.kind === "Marks" && layer.renderer.visible);
  const names = new Bokeh.ColumnDataSource({ data: { x: [], y: [], text: [] } });
  plot.add_layout(new Bokeh.LabelSet({
    source: names, x: { field: "x" }, y: { field: "y" }, text: { field: "text" }, x_offset: 8, text_baseline: "middle",
    text_font_size: "11px", text_font: "system-ui", text_color: "#1b1f23",
    background_fill_color: "#fff", background_fill_alpha: 0.65,
  }));

  const pixelsPerUnit = () => plot.inner_width / (plot.x_range.end - plot.x_range.start);
  const within = (value, range) => range.start < value && value < range.end;
  const ruler = document.createElement("canvas").getContext("2d");
  ruler.font = FONT;

  // Marks shrink where many are in view. Where few are, each gets its name if that covers nothing.
  function refresh() {
    const zoom = pixelsPerUnit(), seen = [], boxes = [], shown = { x: [], y: [], text: [] };
    if (!(zoom > 0)) return;
    for (const layer of marks().reverse()) {
      layer.x.forEach((x, i) => within(x, plot.x_range) && within(layer.y[i], plot.y_range) && seen.push([layer, i]));
    }
    const room = Math.sqrt((plot.inner_width * plot.inner_height) / (seen.length + 1));
    for (const layer of marks()) {
      const shrink = Math.max(layer.x.length > MOST_LABELLED ? 0.28 : 0.55, Math.min(1, room / 32));
      layer.renderer.glyph.setv({ size: layer.size * shrink, line_width: shrink ** 2 });
    }
    const few = seen.filter(([layer]) => layer.view || seen.length <= MOST_LABELLED);
    for (const [layer, i] of few) boxes.push([layer.x[i] * zoom - 4, layer.x[i] * zoom + 4, layer.y[i] * zoom, 9]);
    for (const [layer, i] of few) {
      if (!layer.labels[i]) continue;
      const left = layer.x[i] * zoom + 8, right = left + ruler.measureText(layer.labels[i]).width, y = layer.y[i] * zoom;
      const covers = ([start, end, level, tall]) => left < end && start < right && Math.abs(y - level) < tall;
      // A hole must be found by its name.
      if (!layer.view && (right > plot.x_range.end * zoom || boxes.some(covers))) continue;
      boxes.push([left, right, y, 14]);
      shown.x.push(layer.x[i]);
      shown.y.push(layer.y[i]);
      shown.text.push(layer.labels[i]);
    }
    names.data = shown;
    const most = (110 / zoom) * metresPerUnit, power = 10 ** Math.floor(Math.log10(most));
    const metres = power * [5, 2, 1].find((step) => step * power <= most * 1.000001);
    byId("map-bar").style.width = `${(metres / metresPerUnit) * zoom}px`;
    byId("map-bar").textContent = metres >= 1000 ? `${metres / 1000} km` : `${+metres.toPrecision(1)} m`;
  }
  let waiting;
  const refreshSoon = () => {
    clearTimeout(waiting);
    waiting = setTimeout(refresh, 60);
  };
  for (const changing of [plot.x_range.properties.start, plot.x_range.properties.end, plot.properties.inner_width]) {
    changing.change.connect(refreshSoon);
  }

  // Bokeh's hover stacks a note for every mark under the pointer, and needs a mouse. This shows the nearest, also on a tap.
  function titleAt(x, y) {
    const close = marks().flatMap((layer) => layer.x.map((own, i) => [Math.hypot(own - x, layer.y[i] - y) * pixelsPerUnit(), layer.titles[i]]))
      .filter(([distance]) => distance <= REACH_PX).sort(([a], [b]) => a - b);
    // Marks on one spot cannot be pointed at one by one.
    const title = [...new Set(close.filter(([distance]) => distance < close[0][0] + 1).map(([, own]) => own))].slice(0, MOST_IN_A_TIP).join("\n");
    if (title || !squares?.renderer.visible) return title;
    const half = (squares.x[0][1] - squares.x[0][0]) / 2;
    const near = (corners, at) => Math.abs(mean(corners) - at) <= half * 1.01;
    const square = squares.x.findIndex((own, i) => near(own, x) && near(squares.y[i], y)), view = byId("map-view");
    return square < 0 ? "" : [view.value, squares.figures[view.selectedIndex][square], squares.titles[square]].join("\n");
  }
  const tip = byId("map-tip");
  function point({ x, y, sx, sy }) {
    tip.textContent = titleAt(x, y);
    const { width, height } = byId("map").getBoundingClientRect();
    tip.style.left = `${Math.max(0, Math.min(sx + 14, width - tip.offsetWidth))}px`;
    tip.style.top = `${sy + 20 + tip.offsetHeight < height ? sy + 20 : Math.max(0, sy - 14 - tip.offsetHeight)}px`;
  }
  const hide = () => (tip.textContent = "");
  const on = (action) => [{ execute: action }];
  plot.js_event_callbacks = { mousemove: on(point), tap: on(point), panstart: on(hide), pinchstart: on(hide) };
  // Where there is a mouse too, a tap ends in a mouseleave, which must not take its tip away.
  byId("map").addEventListener("pointerleave", ({ pointerType }) => pointerType === "mouse" && hide());

  for (const box of document.querySelectorAll("[data-layer]")) {
    box.addEventListener("change", () => {
      layers[box.dataset.layer].renderer.visible = box.checked;
      refresh();
    });
  }
  function showView() {
    const view = byId("map-view").selectedIndex, source = squares.renderer.data_source;
    const policy = byId("map-policy").selectedIndex;
    source.data = { ...source.data, fill: squares.views[view][policy] };
    document.querySelectorAll("[data-policy]").forEach((part, index) => (part.hidden = index !== policy));
    document.querySelectorAll("[data-view]").forEach((legend, index) => (legend.hidden = index !== view));
    for (const box of document.querySelectorAll("[data-layer]")) {
      const layer = layers[box.dataset.layer];
      if (!layer.view) continue;
      layer.renderer.visible = box.checked = layer.view === byId("map-view").value && layer.policy === policy;
      box.parentElement.hidden = !box.checked;
    }
    refresh();
  }
  for (const id of squares ? ["map-view", "map-policy"] : []) byId(id).addEventListener("change", showView);

  // Nothing is fetched until the reader chooses a background.
  let streets = null;
  function showStreets() {
    const choice = byId("map-streets").value, field = byId("map-address");
    const given = { osm: OSM, own: field.value.trim() }[choice] ?? "";
    const isTiles = /^https?:\/\//i.test(given) && URL.canParse(given) && [/\{z\}/i, /\{x\}/i, /\{y\}/i].every((part) => part.test(given));
    field.hidden = choice !== "own";
    byId("map-address-hint").hidden = field.hidden || isTiles;
    const others = plot.renderers.filter((renderer) => renderer !== streets);
    const url = given.replace(/\{[zxy]\}/g, (part) => part.toUpperCase()).replace("{s}", "a").replace("{r}", "");
    streets = isTiles ? new Bokeh.TileRenderer({ tile_source: new Bokeh.WMTSTileSource({ url, max_zoom: 19 }) }) : null;
    plot.renderers = streets ? [streets, ...others] : others;
    if (squares) squares.renderer.glyph.fill_alpha = streets ? 0.55 : 1;
    byId("map-host").textContent = isTiles ? `Streets from ${new URL(url).hostname}` : "";
    for (const credit of document.querySelectorAll("[data-streets]")) credit.hidden = !isTiles || credit.dataset.streets !== choice;
  }
  if (geographic) {
    // OpenStreetMap serves only pages that have an address on the web to name.
    if (!/^https?:/.test(window.origin)) byId("map-streets").querySelector("[value=osm]").remove();
    for (const id of ["map-streets", "map-address"]) byId(id).addEventListener("change", showStreets);
  }

  window.isacnetMap = { plot, layers, names };
  Bokeh.Plotting.show(plot, byId("map-plot")).then(refreshSoon);
})();
