// The twin of colorme/measure/peaks.py, which explains it. Lengths are in nm.
const FAINTEST = 0.2, DARK = 0.02, RISE = 0.5, RISE_ON_A_WHOLE_SHEET = 1, CLEFT = 0.7;
const SHEET = 4, ON_A_SHEET = 0.15, BLUR_ON_A_SHEET = 0.3, ACCURACY = 0.15;
const sum = values => values.reduce((total, value) => total + value, 0);
const argMax = values => values.reduce((best, value, n) => value > values[best] ? n : best, 0);
const argMin = values => argMax(values.map(value => -value));
const count = (length, value) => Array.from({ length: Math.max(length, 0) }, (_, n) => value(n));
const samplesIn = (psfWidths, scales) => Math.ceil(psfWidths * scales.psf / scales.step - 1e-6);

function median(values) {
  const sorted = [...values].sort((a, b) => a - b), middle = (sorted.length - 1) / 2;
  return (sorted[Math.floor(middle)] + sorted[Math.ceil(middle)]) / 2;
}

function findSpans(curve, scales) {
  const reach = samplesIn(SHEET / 2, scales), lowest = curve[argMin(curve)], highest = curve[argMax(curve)];
  const moving = (extreme, values) => values.map((value, n) => {
    for (let k = n - reach; k <= n + reach; k++) value = extreme(value, k >= 0 && k < values.length ? values[k] : lowest);
    return value;
  });
  const isDark = value => value < DARK * highest, firstDark = curve.findIndex(isDark), lastDark = curve.findLastIndex(isDark);
  const rise = n => n >= firstDark && n <= lastDark ? RISE_ON_A_WHOLE_SHEET : RISE;
  const spans = [], taken = curve.map(() => false);
  let unfinished = false;
  for (const floor of [moving(Math.max, moving(Math.min, curve)), curve.map(() => lowest)]) {
    const above = curve.map((value, n) => value - floor[n]);
    const high = [...curve.keys()].filter(n => above[n] > Math.max(FAINTEST * highest, rise(n) * floor[n]));
    for (const summit of high.sort((a, b) => above[b] - above[a])) {
      if (taken[summit]) continue;
      let left = summit, right = summit;
      while (left >= 0 && above[left] >= above[summit] / 2) left--;
      while (right < curve.length && above[right] >= above[summit] / 2) right++;
      if (!taken.slice(left + 1, right).includes(true)) {
        if (left < 0 || right === curve.length) unfinished ||= above[summit] > (highest - lowest) / 2;
        else spans.push({ left, right, summit, floor });
      }
      taken.fill(true, left + 1, right);
    }
  }
  return [spans.sort((a, b) => a.summit - b.summit), unfinished];
}

function measurePeak(curve, spans, n, scales) {
  const span = spans[n], [start, before] = footOf(curve, spans, n, -1, scales), [stop, after] = footOf(curve, spans, n, 1, scales);
  const summit = span.summit - start, places = count(stop - start + 1, k => (start + k) * scales.step);
  let baseline = places.map((_, k) => before + (after - before) * k / (stop - start));
  if (curve[span.summit] <= baseline[summit]) baseline = span.floor.slice(start, stop + 1);
  const light = baseline.map((level, k) => curve[start + k] - level), height = light[summit];
  const top = light.map(value => Math.max(value - height / 2, 0)), centre = sum(top.map((weight, k) => weight * places[k])) / sum(top);
  const share = 1 - (1 - BLUR_ON_A_SHEET) * Math.min(baseline[summit] / height / ON_A_SHEET, 1);
  let width = bandWidth(light, places.map(place => place - centre), share * scales.sigma), fwhm = widthAtHalf(light, summit) * scales.step;
  const atMost = width < scales.limit;
  if (atMost) width = fwhm = Math.max(scales.limit, (1 + ACCURACY) * width);
  const cut = [start, stop].some(foot => (foot === 0 || foot === curve.length - 1) && curve[foot] > FAINTEST * curve[span.summit]);
  return { centre, height, width, fwhm, atMost, baseline: baseline[summit], cut };
}

function summitsApart(curve, { left, right, floor }) {
  const top = count(right - left - 1, k => curve[left + 1 + k] - floor[left + 1 + k]);
  const highest = (from, to) => from + argMax(top.slice(from, to));
  const depths = top.map((value, n) => value / Math.min(top[highest(0, n + 1)], top[highest(n, top.length)])), dip = argMin(depths);
  return depths[dip] < CLEFT ? highest(dip, top.length) - highest(0, dip) : 0;
}

function footOf(curve, spans, n, way, scales) {
  const span = spans[n], neighbour = spans[n + way], edge = way > 0 ? span.right : span.left;
  const last = way > 0 ? neighbour?.left ?? curve.length - 1 : neighbour?.right ?? 0;
  const beyond = count(Math.max(way * (last - edge), 0) + 1, k => curve[edge + way * k]), tail = samplesIn(1 / 2, scales);
  const flank = beyond.slice(tail, Math.max(beyond.length - (neighbour ? tail : 0), 0)).slice(0, samplesIn(1, scales));
  if (flank.length) return [edge + way * tail, median(flank)];
  const foot = edge + way * (neighbour ? Math.floor(beyond.length / 2) : beyond.length - 1);
  return [foot, span.floor[foot]];
}

function bandWidth(light, offsets, sigma) {
  const length = offsets.at(-1) - offsets[0], period = 2 * length + 6 * sigma, step = length / (offsets.length - 1);
  const frequencies = count(Math.ceil(period / (2 * sigma)), k => (k + 0.5) / period);
  const passed = frequencies.map(f => Math.exp(-((2 * Math.PI * sigma * f) ** 2)));
  const spectrum = frequencies.map(f => sum(light.map((value, n) => value * Math.cos(2 * Math.PI * f * offsets[n]))));
  const matches = offsets.map((_, n) => {
    const band = frequencies.map(f => n ? Math.sin(Math.PI * f * n * step) / (Math.PI * f * n * step) : 1);
    return sum(band.map((value, k) => value * passed[k] * spectrum[k])) / Math.sqrt(sum(band.map((value, k) => value ** 2 * passed[k])));
  });
  const best = argMax(matches);
  if (best === 0 || best === matches.length - 1) return best * step;
  const [before, here, after] = matches.slice(best - 1, best + 2);
  return (best + (before - after) / (2 * (before - 2 * here + after))) * step;
}

function widthAtHalf(light, summit) {
  const padded = [0, ...light, 0].map(value => value - light[summit] / 2);
  const first = padded.findIndex(value => value > 0), last = padded.findLastIndex(value => value > 0);
  return last - first + padded[first] / (padded[first] - padded[first - 1]) + padded[last] / (padded[last] - padded[last + 1]);
}
