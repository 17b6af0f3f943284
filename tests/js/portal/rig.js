// The binary's portal and driver on the chain that the Rust test started, and the frame for a scenario.
import assert from "node:assert/strict";
import { execFileSync, spawn } from "node:child_process";
import { once } from "node:events";
import { setTimeout as sleep } from "node:timers/promises";
import { answer } from "../json.js";

/** Waits for something that happens in the background. The patience is for slow machines, and measures nothing. */
export async function eventually(what, holds) {
  for (const deadline = Date.now() + 90_000; Date.now() < deadline; await sleep(50)) {
    const found = await holds();
    if (found) return found;
  }
  assert.fail(`never happened: ${what}`);
}

class Rig {
  log = "";
  children = [];
  listen = "127.0.0.1:0";

  constructor(input) {
    Object.assign(this, input);
    this.options = { cwd: this.workspace, env: { ETHR_RESOLVER_CONFIG: "config.toml", ETHR_RESOLVER_PRIVATE_KEY: this.payerKey, ETHR_RESOLVER_LOG: "debug" } };
  }

  run(args, env = {}) {
    return execFileSync(this.binary, args, { ...this.options, env: { ...this.options.env, ...env }, stdio: "pipe" }).toString().trim();
  }

  async serve(args) {
    const child = spawn(this.binary, args, this.options);
    this.children.push(child);
    let own = "";
    child.stderr.on("data", (text) => ((own += text), (this.log += text)));
    const [, address] = await eventually(`${args[0]} listens`, () => {
      assert.equal(child.exitCode, null, own);
      return own.match(/listening on http:\/\/([\d.:]+)\s/);
    });
    return { child, address };
  }

  async startPortal(...flags) {
    ({ child: this.portal, address: this.listen } = await this.serve(["portal", "serve", "--listen", this.listen, ...flags]));
    this.origin = `http://localhost:${this.listen.split(":")[1]}`;
  }

  async killPortal() {
    this.portal.kill("SIGKILL");
    await once(this.portal, "exit");
  }

  async restartPortal(...flags) {
    await this.killPortal();
    await this.startPortal(...flags);
  }

  invite(name) {
    return this.run(["portal", "invite", "--name", name]);
  }

  resolve(did) {
    return JSON.parse(this.run(["resolve", did]));
  }

  async rpc(method, ...params) {
    const body = JSON.stringify({ jsonrpc: "2.0", id: 1, method, params });
    const { result, error } = await (await fetch(this.node, { method: "POST", headers: { "content-type": "application/json" }, body })).json();
    assert.ifError(error);
    return result;
  }

  /** How many transactions the payer has sent, those that wait for a block included. */
  async sent() {
    return Number(await this.rpc("eth_getTransactionCount", this.payer, "pending"));
  }
}

/** Runs the one of `scenarios` that the Rust test names. */
export function scenarios(all) {
  return answer(async (input) => {
    const rig = new Rig(input);
    process.on("exit", () => rig.children.forEach((child) => child.kill("SIGKILL")));
    try {
      await all[input.scenario](rig);
      assert.doesNotMatch(rig.log, /panicked/);
      return "passed";
    } catch (error) {
      console.error(input.scenario, rig.log.slice(-1000), error.stack);
      process.exit(1);
    } finally {
      rig.children.forEach((child) => child.kill("SIGKILL"));
    }
  });
}
