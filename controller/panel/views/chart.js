// The browser's half of chart.py. It draws in SVG, so the page's colours apply, by day and by night.
const STYLES = [
  { color: "var(--busy)", type: "solid" },
  { color: "var(--warning)", type: [8, 4] },
  { color: "var(--good)", type: [2, 3] },
  { color: "var(--soft)", type: [10, 3, 2, 3] },
];
const LEAST_DRAG_PX = 12; // Less is a tap, which shows the values.
const TICK_PX = { x: 90, y: 40 };
const DATES = { year: "{yyyy}", month: "{MMM}", day: "{d} {MMM}", hour: "{HH}:{mm}", minute: "{HH}:{mm}" };

const number = (value) => String(Number(value.toPrecision(6))).replace("-", "−");

// From a round number to a round number, in steps of 1, 2 or 5 times a power of ten.
function roundAxis(values, leastSpan, steps) {
  let low = values.reduce((a, b) => Math.min(a, b), values[0] ?? 0);
  let high = values.reduce((a, b) => Math.max(a, b), low);
  const lacking = Math.max(0, (leastSpan || (high === low ? 1 : 0)) - (high - low));
  const lowered = low >= 0 ? Math.max(0, low - lacking / 2) : low - lacking / 2;
  [low, high] = [lowered, high + lacking - (low - lowered)];
  const decade = 10 ** Math.floor(Math.log10((high - low) / steps));
  const interval = decade * [1, 2, 5, 10].find((factor) => factor * decade >= (high - low) / steps);
  // A hair below a round number, such as noise about 0, is not worth a whole step.
  return { min: Math.floor(low / interval + 0.005) * interval, max: Math.ceil(high / interval) * interval, interval };
}

// One outline for each stretch of the line between two gaps.
function outlines({ points, band }) {
  const gaps = points.filter(([, y]) => y === null).map(([x]) => x);
  const stretches = [[]];
  for (const entry of band) {
    while (gaps.length && gaps[0] < entry[0]) gaps.shift(), stretches.push([]);
    stretches.at(-1).push(entry);
  }
  return stretches.map((s) => [...s.map(([x, low]) => [x, low]), ...s.map(([x, , high]) => [x, high]).reverse()]);
}

export default {
  template: `
    <div class="drawing" @pointerdown="press" @pointermove="drag" @pointerup="release" @pointercancel="dragged = null"
         @dblclick="zoom(null)">
      <div ref="canvas" role="img" :aria-label="label" :data-points="shown"></div>
      <div v-if="selection" class="selection" :style="selection"></div>
      <p v-if="shown === 0">{{ empty }}</p>
      <button v-if="zoomed" type="button" @pointerdown.stop @click="zoom(null)">Zoom out</button>
    </div>`,
  props: { label: String, unit: String, least: Number, zero: Boolean, group: String, owned: Boolean, content: String },
  emits: ["zoom"],
  data: () => ({ zoomed: null, dragged: null, shown: null, empty: "" }),
  computed: {
    selection() {
      const [from, to] = this.dragged ?? [0, 0];
      const width = Math.abs(to - from);
      return width >= LEAST_DRAG_PX && { left: `${Math.min(from, to)}px`, width: `${width}px` };
    },
    // ECharts counts time in milliseconds.
    scale() {
      return this.unit == null ? 1000 : 1;
    },
  },
  watch: { content: "draw", zoomed: "draw" },
  async mounted() {
    // Only now, so that the rest of the page never waits for the library.
    const { echarts } = await import("nicegui-echart");
    if (!this.$refs.canvas) return;
    this.chart = echarts.init(this.$refs.canvas, null, { renderer: "svg" });
    this.resizing = new ResizeObserver(() => (this.chart.resize(), this.draw()));
    this.resizing.observe(this.$el);
    addEventListener("m3-zoom", this.follow);
  },
  beforeUnmount() {
    removeEventListener("m3-zoom", this.follow);
    this.resizing?.disconnect();
    this.chart?.dispose();
    this.chart = null;
  },
  methods: {
    across(event) {
      return event.clientX - this.$el.getBoundingClientRect().left;
    },
    press(event) {
      if (this.span && event.button === 0) this.dragged = [this.across(event), this.across(event)];
    },
    drag(event) {
      if (this.dragged) this.dragged = event.buttons ? [this.dragged[0], this.across(event)] : null;
      if (this.selection) this.$el.setPointerCapture(event.pointerId);
    },
    release() {
      if (this.selection) {
        const ends = this.dragged.map((px) => this.chart.convertFromPixel({ xAxisIndex: 0 }, px) / this.scale);
        const low = Math.max(this.span[0], Math.min(...ends));
        const high = Math.min(this.span[1], Math.max(...ends));
        if (low < high) this.zoom([low, high]);
      }
      this.dragged = null;
    },
    zoom(span) {
      if (this.owned) this.$emit("zoom", span ? { low: span[0], high: span[1] } : {});
      else dispatchEvent(new CustomEvent("m3-zoom", { detail: { group: this.group || this.$el, span } }));
    },
    follow({ detail }) {
      if (detail.group === (this.group || this.$el)) this.zoomed = detail.span;
    },
    // Of each line, the point nearest to the pointer. Built of nodes, so that a name is never read as markup.
    tip(lines, x) {
      const box = document.createElement("div");
      const row = (text) => (box.appendChild(document.createElement("div")).textContent = text);
      row(this.unit == null ? `${new Date(x * 1000).toLocaleString("sv", { timeZone: "UTC" })} UTC` : `${number(x)} ${this.unit}`);
      for (const { name, points, band } of lines.filter((line) => line.points.length)) {
        const [at, y] = points.reduce((a, b) => (Math.abs(b[0] - x) < Math.abs(a[0] - x) ? b : a));
        const [, low, high] = band.find((entry) => entry[0] === at) ?? [];
        if (y !== null) row(`${name}: ${number(y)}${low < high ? ` (${number(low)} to ${number(high)})` : ""}`);
      }
      return box;
    },
    draw() {
      const { lines, span, limits, markers, empty } = JSON.parse(this.content);
      if (!this.chart || !lines) return;
      const xs = lines.flatMap(({ points }) => (points.length ? [points[0][0], points.at(-1)[0]] : []));
      const [low, high] = (this.span = this.zoomed ?? span ?? (xs.length ? [Math.min(...xs), Math.max(...xs)] : [0, 1]));
      const within = (entries) => entries.filter(([x, y]) => low <= x && x <= high && y !== null);
      const values = lines.flatMap((line) => within([...line.points, ...line.band]).flatMap(([, ...ys]) => ys));
      this.shown = lines.reduce((count, line) => count + within(line.points).length, 0);
      this.empty = empty;

      const fontSize = 0.78 * parseFloat(getComputedStyle(document.documentElement).fontSize);
      const text = { color: "var(--soft)", fontSize, fontFamily: "system-ui, sans-serif" };
      const edge = { lineStyle: { color: "var(--edge)" } };
      const rule = (place, label, color, position) => ({
        ...place,
        lineStyle: { color, type: "solid", width: 1.5 },
        label: { ...text, color, position, formatter: () => label, backgroundColor: "var(--card)", padding: [1, 3] },
      });
      const ySteps = Math.max(2, Math.floor(this.$el.clientHeight / TICK_PX.y));
      const yAxis = roundAxis([...values, ...limits.map(([y]) => y), ...(this.zero ? [0] : [])], this.least, ySteps);
      const rules = [
        ...limits.map(([y, label]) => {
          const position = y > (yAxis.min + yAxis.max) / 2 ? "insideStartBottom" : "insideStartTop";
          return rule({ yAxis: y }, label, "var(--fault)", position);
        }),
        ...markers.map(([x, label]) => rule({ xAxis: x * this.scale }, label, "var(--text)", "end")),
      ];
      const bands = lines.map((line, index) => ({
        type: "custom",
        clip: true,
        silent: true,
        tooltip: { show: false },
        data: line.band.length ? [[low * this.scale, yAxis.min]] : [],
        renderItem: (_, api) => ({
          type: "group",
          children: outlines(line).map((outline) => ({
            type: "polygon",
            shape: { points: outline.map(([x, y]) => api.coord([x * this.scale, y])) },
            style: { fill: STYLES[index].color, opacity: 0.22 },
          })),
        }),
      }));
      const curves = lines.map(({ points, dots }, index) => ({
        type: dots ? "scatter" : "line",
        data: points.map(([x, y]) => [x * this.scale, y]),
        silent: true,
        symbol: dots ? "circle" : "none",
        symbolSize: 5,
        itemStyle: { color: STYLES[index].color, opacity: 0.7 },
        lineStyle: { ...STYLES[index], width: 2 },
        emphasis: { disabled: true },
      }));
      this.chart.setOption(
        {
          animation: false,
          useUTC: true,
          grid: { left: 4 * fontSize, right: fontSize, top: (markers.length ? 1.8 : 0.7) * fontSize, bottom: 1.8 * fontSize },
          tooltip: {
            trigger: "axis",
            confine: true,
            transitionDuration: 0,
            className: "tip",
            axisPointer: edge,
            formatter: ([{ axisValue }]) => this.tip(lines, axisValue / this.scale),
          },
          xAxis: {
            type: this.unit == null ? "time" : "value",
            min: low * this.scale,
            max: high * this.scale,
            splitNumber: Math.max(2, Math.floor(this.$el.clientWidth / TICK_PX.x)),
            axisLine: { ...edge, onZero: false },
            axisTick: edge,
            splitLine: { show: false },
            axisLabel: {
              ...text,
              hideOverlap: true,
              showMinLabel: false,
              showMaxLabel: false,
              formatter: this.unit == null ? DATES : (x) => `${number(x)} ${this.unit}`,
            },
          },
          yAxis: {
            ...yAxis,
            axisLine: { show: false },
            axisTick: { show: false },
            splitLine: { lineStyle: { color: "var(--raised)" } },
            axisLabel: { ...text, formatter: (y) => number(Math.abs(y) < yAxis.interval / 2 ? 0 : y) },
          },
          series: [...bands, ...curves, { type: "line", markLine: { silent: true, symbol: "none", precision: 9, data: rules } }],
        },
        { notMerge: true },
      );
    },
  },
};
