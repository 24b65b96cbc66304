// Requests to the dashboard's server, and the units of what comes back.

async function answer(route, options) {
  const response = await fetch(`api/${route}`, options).catch(() => {
    throw new Error("the dashboard has stopped");
  });
  const document = await response.json();
  if (!response.ok) throw new Error(document.error);
  return document;
}

export const read = (route, query = {}) => answer(`${route}?${new URLSearchParams(query)}`);

export const act = (route, body) => answer(route, { method: "POST", body: JSON.stringify(body) });

function scaled(value, units) {
  const rounded = Number(value.toPrecision(4));
  const step = Math.min(Math.floor(Math.log10(Math.max(rounded, 1)) / 3), units.length - 1);
  return `${Number((rounded / 1000 ** step).toPrecision(4))} ${units[step]}`;
}

export const rate = (bps) => scaled(bps, ["bit/s", "kbit/s", "Mbit/s", "Gbit/s", "Tbit/s"]);
export const duration = (us) => scaled(us, ["µs", "ms", "s"]);
export const counted = (count, one, many = `${one}s`) => `${count} ${count === 1 ? one : many}`;
