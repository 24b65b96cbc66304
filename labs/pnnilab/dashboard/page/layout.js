// Where each switch stands: on the map, or with every peer group inside a circle of its own.
// Both give a Map from name to [x, y], in which linked neighbours are about one unit apart.

const GAP = 0.55;

export function ancestry(group) {
  const parts = group ? group.split("/") : [];
  return parts.map((_, depth) => parts.slice(0, depth + 1).join("/"));
}

export const hasMap = (nodes) => nodes.filter((node) => node.position).length > 0.8 * nodes.length;

/** Pushes discs apart until none overlaps another. */
function separate(discs, gap, rounds) {
  for (let moved = true; moved && rounds--; ) {
    moved = false;
    discs.forEach((a, i) => {
      for (let j = 0; j < i; j++) {
        const b = discs[j], least = a.r + b.r + gap;
        const dx = a.x - b.x || 1e-3 * Math.cos(i), dy = a.y - b.y || 1e-3 * Math.sin(i);
        if (Math.abs(dx) > least || Math.abs(dy) > least) continue;
        const apart = Math.hypot(dx, dy);
        if (apart > 0.99 * least) continue;
        const push = (least - apart) / apart, share = b.r / (a.r + b.r);
        a.x += dx * push * share;
        a.y += dy * push * share;
        b.x -= dx * push * (1 - share);
        b.y -= dy * push * (1 - share);
        moved = true;
      }
    });
  }
}

/** Shrinks oceans and widens crowded regions, no more than it must. West stays west of east. */
function evenOut(discs) {
  const side = 1.3 * Math.sqrt(discs.length);
  const sorted = ["x", "y"].map((axis) => discs.map((disc) => disc[axis]).sort(d3.ascending));
  const span = d3.max(sorted, (values) => values.at(-1) - values[0]) || 1;
  const ways = discs.map(({ x, y }) =>
    [x, y].map((value, axis) => {
      const rank = d3.bisectLeft(sorted[axis], value) / discs.length;
      return d3.interpolateNumber(((value - sorted[axis][0]) / span) * side, rank * side * (axis ? 0.8 : 1));
    }),
  );
  const crowded = (a) => discs.some((b) => a !== b && Math.hypot(a.x - b.x, a.y - b.y) < 0.4);
  for (const share of [0, 0.2, 0.4, 0.6, 0.8]) {
    discs.forEach((disc, i) => Object.assign(disc, { x: ways[i][0](share), y: ways[i][1](share), r: 0.22 }));
    if (discs.filter(crowded).length <= 0.25 * discs.length) return;
  }
}

/** Towns that would cover each other are moved apart. One with no position joins its neighbours. */
export function byGeography(nodes, links) {
  const known = nodes.filter((node) => node.position);
  const squeeze = Math.cos((d3.mean(known, (node) => node.position[1]) * Math.PI) / 180);
  const discs = new Map(
    known.map(({ name, position }) => [name, { x: position[0] * squeeze, y: -position[1] }]),
  );
  const everywhere = [...discs.values()];
  for (const { name } of nodes.filter((node) => !node.position)) {
    const near = links.filter((link) => link.ends.includes(name)).flatMap((link) => link.ends);
    const placed = near.filter((end) => discs.has(end)).map((end) => discs.get(end));
    const among = placed.length ? placed : everywhere;
    discs.set(name, { x: d3.mean(among, (one) => one.x), y: d3.mean(among, (one) => one.y) });
  }
  const all = [...discs.values()];
  evenOut(all);
  separate(all, 0, 40);
  return new Map([...discs].map(([name, { x, y }]) => [name, [x, y]]));
}

function groupTree(nodes) {
  const group = () => ({ children: [], leaves: [] });
  const root = group(), groups = new Map(), leaves = new Map();
  for (const node of nodes) {
    const leaf = { r: 0.22, x: 0, y: 0, line: [root] };
    leaf.leaves = [leaf];
    for (const name of ancestry(node.group)) {
      if (!groups.has(name)) leaf.line.at(-1).children.push(groups.set(name, group()).get(name));
      leaf.line.push(groups.get(name));
    }
    leaf.line.at(-1).children.push(leaf);
    leaf.line.forEach((one) => one.leaves.push(leaf));
    leaf.line.push(leaf);
    leaves.set(node.name, leaf);
  }
  return { root, leaves };
}

/** Stress majorisation: distances on the page approach those along the links. */
function spread(discs, pairs) {
  const far = discs.map((a) => discs.map((b) => (a === b ? 0 : Infinity)));
  for (const [i, j] of pairs) far[i][j] = far[j][i] = discs[i].r + discs[j].r + GAP;
  far.forEach((via, k) =>
    far.forEach((row) => via.forEach((rest, j) => (row[j] = Math.min(row[j], row[k] + rest)))),
  );
  const longest = d3.max(far.flat().filter(Number.isFinite)) || 1;
  far.forEach((row) => row.forEach((length, j) => (row[j] = Math.min(length, longest))));
  // Long chains of switches curl up when distances count for less than they are.
  if (!discs.some((disc) => disc.children)) far.forEach((row, i) => (far[i] = row.map((one) => one ** 0.7)));
  // Starting from the distances to three far-flung members leaves few folds to undo.
  const farthest = (...from) => {
    const nearest = discs.map((_, i) => d3.min(from, (one) => far[one][i]));
    return nearest.indexOf(d3.max(nearest));
  };
  const p = farthest(0), q = farthest(p), s = farthest(p, q);
  discs.forEach((disc, i) => {
    disc.x = (far[p][i] - far[q][i]) / 2 + 0.1 * Math.cos(i * 2.4);
    disc.y = far[s][i] - (far[p][i] + far[q][i]) / 2 + 0.1 * Math.sin(i * 2.4);
  });
  for (let round = 0; round < 120 && discs.length > 1; round++) {
    discs.forEach((a, i) => {
      let x = 0, y = 0, weights = 0;
      discs.forEach((b, j) => {
        if (i === j) return;
        const weight = far[i][j] ** -2, stretch = far[i][j] / (Math.hypot(a.x - b.x, a.y - b.y) || 1);
        x += weight * (b.x + (a.x - b.x) * stretch);
        y += weight * (b.y + (a.y - b.y) * stretch);
        weights += weight;
      });
      [a.x, a.y] = [x / weights, y / weights];
    });
  }
  separate(discs, 0.6 * GAP, 200);
}

/** Lays a group out around its own centre, from its innermost groups outwards. */
function pack(group, depth, ties) {
  const inner = ties.filter((ends) => ends.every((leaf) => leaf.line[depth] === group));
  for (const child of group.children) if (child.children) pack(child, depth + 1, inner);
  const places = inner.map((ends) => ends.map((leaf) => group.children.indexOf(leaf.line[depth + 1])));
  spread(group.children, places.filter(([i, j]) => i !== j));
  for (const child of group.children.filter((one) => one.children)) {
    child.leaves.forEach((leaf) => Object.assign(leaf, { x: leaf.x + child.x, y: leaf.y + child.y }));
  }
  for (let round = 0; round < 3; round++) {
    for (const child of group.children) if (child.children) face(child, depth + 1, inner);
  }
  if (group.children.some((child) => child.children)) tighten(group.children);
  const [x, y] = ["x", "y"].map((axis) => d3.mean(d3.extent(group.leaves, (leaf) => leaf[axis])));
  group.leaves.forEach((leaf) => Object.assign(leaf, { x: leaf.x - x, y: leaf.y - y }));
  group.r = d3.max(group.leaves, (leaf) => Math.hypot(leaf.x, leaf.y)) + 0.25;
}

/** Turns and mirrors a group in its circle, so that its links to the outside are short. */
function face(group, depth, ties) {
  const inside = (leaf) => leaf.line[depth] === group;
  const leaving = ties.flatMap(([a, b]) => [[a, b], [b, a]]).filter(([a, b]) => inside(a) && !inside(b));
  const turns = d3.range(48).map((turn) => (leaf) => {
    const angle = (turn * Math.PI) / 12, cos = Math.cos(angle), sin = Math.sin(angle);
    const dx = leaf.x - group.x, dy = (leaf.y - group.y) * (turn < 24 ? 1 : -1);
    return { x: group.x + dx * cos - dy * sin, y: group.y + dx * sin + dy * cos };
  });
  const lengths = turns.map((turned) =>
    d3.sum(leaving, ([a, b]) => (turned(a).x - b.x) ** 2 + (turned(a).y - b.y) ** 2),
  );
  const best = turns[lengths.indexOf(d3.min(lengths))];
  group.leaves.forEach((leaf) => Object.assign(leaf, best(leaf)));
}

/** A circle wastes room around a slim group, so groups close in until their outlines are near. */
function tighten(groups) {
  const axes = d3.range(12).map((turn) => [Math.cos((turn * Math.PI) / 12), Math.sin((turn * Math.PI) / 12)]);
  const depth = d3.max(groups, (group) => d3.max(group.leaves, (leaf) => leaf.line.length - leaf.line.indexOf(group)));
  const gap = 0.5 + 0.25 * depth;
  const shadows = groups.map(({ leaves }) => axes.map(([u, v]) => d3.extent(leaves, ({ x, y }) => x * u + y * v)));
  const apart = (a, b) => a.some(([low, high], axis) => low > b[axis][1] + gap || b[axis][0] > high + gap);
  const centre = ["x", "y"].map((axis) => d3.mean(groups, (group) => group[axis]));
  for (let round = 0; round < 150; round++) {
    groups.forEach((group, i) => {
      const dx = 0.01 * (centre[0] - group.x), dy = 0.01 * (centre[1] - group.y);
      const moved = shadows[i].map((ends, axis) => ends.map((end) => end + dx * axes[axis][0] + dy * axes[axis][1]));
      if (!shadows.every((other, j) => i === j || apart(moved, other))) return;
      shadows[i] = moved;
      for (const one of new Set([group, ...group.leaves])) Object.assign(one, { x: one.x + dx, y: one.y + dy });
    });
  }
}

export function byGroups(nodes, links) {
  const { root, leaves } = groupTree(nodes);
  pack(root, 0, links.map((link) => link.ends.map((end) => leaves.get(end))));
  // Screens are wide, so the longest extent is laid along them.
  const sum = (term) => d3.sum(root.leaves, term);
  const angle = Math.atan2(2 * sum(({ x, y }) => x * y), sum(({ x, y }) => x * x - y * y)) / 2;
  const cos = Math.cos(angle), sin = Math.sin(angle);
  return new Map([...leaves].map(([name, { x, y }]) => [name, [x * cos + y * sin, y * cos - x * sin]]));
}
