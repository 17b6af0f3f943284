// Expands each document in safe mode, which refuses to drop a term. Gives the result, or the reason for refusing.
import jsonld from "jsonld";
import x25519 from "x25519-key-agreement-2020-context";
import { answer } from "./json.js";

await answer(({ documents, contexts }) => {
  const documentLoader = async (url) => {
    const document = url in contexts ? JSON.parse(contexts[url]) : x25519.contexts.get(url);
    if (!document) throw new Error(`no copy of ${url}`);
    return { documentUrl: url, document };
  };
  const refusal = (error) => ({ refused: error.details?.event ?? error.message });
  return Promise.all(documents.map((each) => jsonld.expand(each, { documentLoader, safe: true }).catch(refusal)));
});
