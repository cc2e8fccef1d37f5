// The twin of colorme/measure/profiles.py, which explains it. Lengths are in nm.
const SAMPLES = 4, MOST_SMEAR = 0.8, MOST_SLOPE = 0.5, FWHM_PER_SIGMA = 2 * Math.sqrt(2 * Math.LN2);
const spaced = (from, to, steps) => Array.from({ length: steps + 1 }, (_, n) => from + (to - from) * n / (steps || 1));

function sample(image, x, y) {
  const [u, v] = [x - 0.5, y - 0.5], [i, j] = [Math.floor(v), Math.floor(u)];
  const within = (n, size) => Math.min(Math.max(n, 0), size - 1);
  const at = (row, column) => image.levels[within(row, image.height) * image.width + within(column, image.width)];
  const along = row => at(row, j) + (u - j) * (at(row, j + 1) - at(row, j));
  return (along(i) + (v - i) * (along(i + 1) - along(i))) * image.top / 65535;
}

function slopeOf(strip) {
  let shared = 0, power = 0;
  for (let n = 1; n < strip.length; n++) {
    for (let k = 1; k < strip[0].length; k++) {
      const [a, b, c, d] = [strip[n - 1][k - 1], strip[n - 1][k], strip[n][k - 1], strip[n][k]];
      shared += (c + d - a - b) * (b + d - a - c);
      power += (c + d - a - b) ** 2;
    }
  }
  return shared / (power || 1);
}

// `entry` describes the result, and `image` is its intensity if `fine`, or else its mean frame.
function profile(entry, image, fine, [[x, y], [toX, toY]], thickness) {
  const pitch = data.width / image.width, length = Math.hypot(toX - x, toY - y);
  const [dx, dy] = [(toX - x) / length, (toY - y) / length];
  const distance = spaced(0, length, Math.ceil(SAMPLES * length / pitch - 1e-6));
  const offsets = spaced(-thickness / 2, thickness / 2, Math.ceil(thickness / pitch - 1e-6));
  const places = distance.map(far => offsets.map(off => [(x + far * dx - off * dy) / pitch, (y + far * dy + off * dx) / pitch]));
  const inside = ([u, v]) => u > -1e-6 && v > -1e-6 && u < image.width + 1e-6 && v < image.height + 1e-6;
  const strip = places.map(row => row.map(place => sample(image, ...place)));
  const curve = strip.map((row, n) => row.filter((_, k) => inside(places[n][k]))).map(row => sum(row) / (row.length || 1));
  const step = distance[1], scales = { step, psf: entry.fwhm, limit: fine ? entry.limit : 0, sigma: fine ? entry.fwhm / FWHM_PER_SIGMA : pitch / 2 };
  const [spans, unfinished] = findSpans(curve, scales), peaks = spans.map((_, n) => measurePeak(curve, spans, n, scales));
  const warnings = entry.verdict === "sound" ? [] : [`The result is ${entry.verdict}.`];
  const isBlurred = ([u, v]) => entry.blurred.some(([top, bottom, left, right]) => top <= v * pitch && v * pitch < bottom && left <= u * pitch && u * pitch < right);
  if (places.some(row => row.some(isBlurred))) warnings.push("The line crosses a place where something moved too fast to follow.");
  if (unfinished || peaks.some(peak => peak.cut)) warnings.push("A peak does not fall to its baseline within the line. Lengthen it.");
  for (const span of spans) {
    const apart = summitsApart(curve, span) * step;
    if (apart) warnings.push(`One peak may be two, ${Math.round(apart)} nm apart, that do not quite separate.`);
  }
  if (fine && thickness < entry.thickness / 2) warnings.push("So thin a line may measure one speckle of a wider structure. Thicken it.");
  if (spans.length && offsets.length > 1) {
    const brightest = spans[argMax(spans.map(span => curve[span.summit]))];
    const slope = Math.abs(slopeOf(strip.slice(brightest.left, brightest.right + 1))) * step / (offsets[1] - offsets[0]);
    if (slope > MOST_SLOPE || slope * thickness > MOST_SMEAR * (fine ? entry.limit : entry.fwhm)) {
      warnings.push(`The line is ${Math.round(Math.atan(slope) * 180 / Math.PI)}° from square to the brightest structure, which blurs the profile. Turn it.`);
    }
  }
  const apart = peaks.slice(1).map((peak, n) => peak.centre - peaks[n].centre);
  return { entry, fine, ends: [[x, y], [toX, toY]], distance, curve, thickness, peaks, apart, warnings };
}

function inWords({ peaks, apart, warnings }) {
  const nm = Math.round, width = peak => peak.atMost ? `at most ${nm(peak.width)} nm` : `${nm(peak.width)} nm (FWHM ${nm(peak.fwhm)})`;
  const readings = [peaks.length ? `Width: ${peaks.map(width).join(", ")}.` : "No whole peak lies on the line."];
  const listed = lengths => lengths.map(nm).join(", ") + " nm";
  if (peaks.length) readings.push(`Centre: ${listed(peaks.map(peak => peak.centre))} along the line.`);
  if (apart.length) readings.push(`Peaks apart: ${listed(apart)}.`);
  return [...readings, ...warnings].join(" ");
}

function asTable({ entry, fine, ends, distance, curve, thickness, peaks, apart, warnings }) {
  const header = `distance_nm,intensity_${data.unit},peak_nm,peak_height,width_nm,fwhm_nm,widths_are,to_next_peak_nm,thickness_nm,warnings,baseline,movie,window,first_frame,seconds,plane,channel,shape,image`;
  const [start, end] = ends.map(point => `(${point.map(Math.round).join(" ")})`);
  const about = [data.movie, entry.window, entry.frames[0], entry.seconds, entry.plane, entry.channel, `line from ${start} to ${end} nm${entry.plane === null ? `, ${entry.where}` : ""}`, fine ? "intensity" : "mean"];
  const figures = ["centre", "height", "width", "fwhm"].map(name => peaks.map(peak => peak[name]));
  const columns = [distance, curve, ...figures, peaks.map(peak => peak.atMost ? "at most" : "measured"), apart, [thickness], warnings, peaks.map(peak => peak.baseline)];
  const cell = value => typeof value === "number" ? Number(value.toPrecision(7)) : value ? `"${value.replace(/^(?=\s*[=+@-])/, "'").replaceAll('"', '""')}"` : "";
  return "\ufeff" + [header, ...distance.map((_, n) => [...columns.map(column => column[n]), ...about].map(cell).join(",")), ""].join("\r\n");
}
