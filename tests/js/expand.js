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
  // A type that an identity made up is in no context, and needs a base to become an IRI.
  const options = { documentLoader, safe: true, base: "https://undefined.example/" };
  return Promise.all(documents.map((document) => jsonld.expand(document, options).catch(refusal)));
});
