// Encrypts a key as ethers does, at a cost that keeps tests quick.
import { json } from "node:stream/consumers";
import { encryptKeystoreJson, Wallet } from "ethers";

const { privateKey, password } = await json(process.stdin);
console.log(await encryptKeystoreJson(new Wallet(privateKey), password, { scrypt: { N: 1024 } }));
