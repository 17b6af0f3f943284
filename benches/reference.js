// Usage: node reference.js RPC REGISTRY CACHE_MS. Serves the unmodified ethr-did-resolver over plain HTTP.
import { createServer } from "node:http";
import { Resolver } from "did-resolver";
import { JsonRpcProvider } from "ethers";
import { getResolver } from "ethr-did-resolver";

const [rpc, registry, cacheTimeout] = process.argv.slice(2);
// In its favour: no call for the chain id, and no wait for a batch to fill.
const settings = { staticNetwork: true, batchMaxCount: 1, batchStallTime: 0, cacheTimeout: Number(cacheTimeout) };
const provider = new JsonRpcProvider(rpc, 8453, settings);
const resolver = new Resolver(getResolver({ networks: [{ name: "eip155:8453", chainId: 8453, provider, registry }] }));

const server = createServer(async (request, response) => {
  const result = await resolver.resolve(request.url.split("/").at(-1));
  response.writeHead(result.didDocument ? 200 : 500, { "content-type": "application/json" });
  response.end(JSON.stringify(result));
});
server.listen(0, "127.0.0.1", () => console.error(`listening on http://127.0.0.1:${server.address().port}`));
