// The scripts here take one JSON value on stdin and print one.
import { json } from "node:stream/consumers";

export async function answer(work) {
  console.log(JSON.stringify(await work(await json(process.stdin))));
}
