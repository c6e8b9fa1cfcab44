// Calls to the app's server. Addresses are relative, so that they keep the token in the page's own.

export async function request(address, options) {
  let response;
  try {
    response = await fetch(address, options);
  } catch {
    throw new Error("The app has stopped. Start it again, and open the new address that it prints.");
  }
  if (!response.ok) throw new Error(await response.text());
  return response;
}

export async function get(address) {
  return (await request(address)).json();
}

export async function post(address, body = {}) {
  const headers = { "Content-Type": "application/json" };
  return (await request(address, { method: "POST", headers, body: JSON.stringify(body) })).json();
}

// Wait for the background job, calling `show` with its progress, and return its result.
export async function finishJob(show) {
  for (;;) {
    const progress = await get("api/progress");
    if (progress.state === "failed") throw new Error(progress.error);
    if (progress.state === "stopped") throw new Error("The work was stopped.");
    if (progress.state !== "running") return progress.result;
    show(progress);
    await new Promise((resolve) => setTimeout(resolve, 200));
  }
}
