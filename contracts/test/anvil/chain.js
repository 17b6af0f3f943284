// Runs the committed artifacts and the npm package's registry on a private anvil.
import { spawn } from "node:child_process";
import { readFileSync } from "node:fs";
import { createInterface } from "node:readline";
import { fileURLToPath } from "node:url";
import { Contract, ContractFactory, JsonRpcProvider } from "ethers";

export const CHAIN_ID = 8453;

const fromRoot = (path) => fileURLToPath(new URL(`../../../${path}`, import.meta.url));
const artifact = (path) => JSON.parse(readFileSync(fromRoot(path)));
const REGISTRY = artifact(
  "node_modules/ethr-did-registry/artifacts/contracts/EthereumDIDRegistry.sol/EthereumDIDRegistry.json",
);
const PROXY = artifact("contracts/artifacts/ERC1967Proxy.json");
export const CONTROLLER = artifact("contracts/artifacts/IdentityController.json");

export async function startChain(hardfork) {
  const options = ["--host", "127.0.0.1", "--port", "0", "--chain-id", `${CHAIN_ID}`, "--hardfork", hardfork];
  const anvil = spawn(fromRoot("node_modules/.native/anvil"), options, { stdio: ["ignore", "pipe", "inherit"] });
  process.once("exit", () => anvil.kill());
  const address = await new Promise((resolve, reject) => {
    anvil.once("error", reject);
    anvil.once("exit", (code) => reject(new Error(`anvil exited with ${code}`)));
    createInterface({ input: anvil.stdout }).on("line", (line) => {
      if (line.startsWith("Listening on ")) resolve(line.split(" ").at(-1));
    });
  });
  const settings = { staticNetwork: true, cacheTimeout: -1, batchMaxCount: 1, pollingInterval: 20 };
  const provider = new JsonRpcProvider(`http://${address}`, CHAIN_ID, settings);
  const stop = () => {
    provider.destroy();
    anvil.kill();
  };
  return { provider, signer: await provider.getSigner(), stop };
}

/** The receipt of a transaction that must succeed. */
export async function mined(transaction) {
  const { provider, hash } = await transaction;
  const deadline = Date.now() + 60_000;
  while (Date.now() < deadline) {
    const receipt = await provider.getTransactionReceipt(hash);
    if (receipt?.status === 0) throw new Error(`transaction ${hash} reverted`);
    if (receipt) return receipt;
  }
  throw new Error(`transaction ${hash} was not mined`);
}

export async function deployController({ signer }) {
  const deploy = async ({ abi, bytecode }, ...args) => {
    const contract = await new ContractFactory(abi, bytecode, signer).deploy(...args);
    return { contract, gasUsed: (await mined(contract.deploymentTransaction())).gasUsed };
  };
  const registry = (await deploy(REGISTRY)).contract;
  const implementation = await deploy(CONTROLLER);
  const initialize = implementation.contract.interface.encodeFunctionData("initialize", [
    registry.target,
    signer.address,
  ]);
  const proxy = await deploy(PROXY, implementation.contract.target, initialize);
  return {
    registry,
    controller: new Contract(proxy.contract.target, CONTROLLER.abi, signer),
    gasUsed: implementation.gasUsed + proxy.gasUsed,
  };
}
