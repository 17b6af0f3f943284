// Resolves DID URLs with the unmodified ethr-did-resolver.
import { Resolver } from "did-resolver";
import { JsonRpcProvider } from "ethers";
import { getResolver } from "ethr-did-resolver";
import { answer } from "./json.js";

await answer(async ({ rpc, registry, dids }) => {
  const provider = new JsonRpcProvider(rpc, 8453, { staticNetwork: true, batchMaxCount: 1 });
  const resolver = new Resolver(getResolver({ networks: [{ name: "eip155:8453", chainId: 8453, provider, registry }] }));
  const results = [];
  for (const did of dids) results.push(await resolver.resolve(did));
  provider.destroy();
  return results;
});
