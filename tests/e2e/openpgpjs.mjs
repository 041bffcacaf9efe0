// OpenPGP.js behind a pipe, for openpgpjs.py: one JSON request and one JSON answer on each line.
import { webcrypto as crypto } from 'node:crypto';
import { createInterface } from 'node:readline';
import * as openpgp from 'openpgp';

const binary = (base64) => new Uint8Array(Buffer.from(base64, 'base64'));
const text = (base64) => Buffer.from(base64, 'base64').toString();
const isArmored = (base64) => text(base64).startsWith('-----');
const readKey = (key) =>
  openpgp.readKey(isArmored(key) ? { armoredKey: text(key) } : { binaryKey: binary(key) });
const readKeys = (keys) => Promise.all(keys.map(readKey));
const message = (data) => openpgp.createMessage({ binary: binary(data) });

const operations = {
  async generate({ address, options }) {
    const config = { v6Keys: true, aeadProtect: true, ...options.config };
    const userIDs = [{ email: address }];
    return (await openpgp.generateKey({ type: 'curve25519', userIDs, ...options, config }))
      .privateKey;
  },
  async certificate({ key }) {
    return (await readKey(key)).toPublic().armor();
  },
  async fingerprint({ key }) {
    return Buffer.from((await readKey(key)).getFingerprint(), 'hex');
  },
  async lock({ key, passphrase, config }) {
    const privateKey = await readKey(key);
    return (await openpgp.encryptKey({ privateKey, passphrase, config })).armor();
  },
  async unlock({ key, passphrase }) {
    return (await openpgp.decryptKey({ privateKey: await readKey(key), passphrase })).armor();
  },
  async sign({ data, keys, options }) {
    return openpgp.sign({ message: await message(data), signingKeys: await readKeys(keys),
                          detached: true, ...options });
  },
  // Giving the session key makes it use the chosen mode, whatever the recipients prefer.
  async encrypt({ data, recipients, signers, cipher, mode, options }) {
    const key = new Uint8Array(Number(cipher.slice(3)) / 8);
    const sessionKey = { data: crypto.getRandomValues(key), algorithm: cipher };
    if (mode) sessionKey.aeadAlgorithm = mode;
    return openpgp.encrypt({ message: await message(data), sessionKey, ...options,
                             encryptionKeys: await readKeys(recipients),
                             signingKeys: await readKeys(signers) });
  },
  // Encrypts packets as they are, in a version 2 SEIPD, however wrong they may be.
  async seal({ packets, recipient }) {
    const data = crypto.getRandomValues(new Uint8Array(16));
    const sealed = await openpgp.encryptSessionKey({
      data, algorithm: 'aes128', aeadAlgorithm: 'gcm', format: 'object',
      encryptionKeys: await readKey(recipient) });
    const container = openpgp.SymEncryptedIntegrityProtectedDataPacket.fromObject({
      version: 2, aeadAlgorithm: openpgp.enums.aead.gcm });
    container.packets = { write: () => binary(packets) };
    await container.encrypt(openpgp.enums.symmetric.aes128, data);
    sealed.packets.push(container);
    const reader = sealed.armor().getReader();
    let armored = '';
    for (let chunk; !(chunk = await reader.read()).done;) armored += chunk.value;
    return armored;
  },
  // With a certificate, the message must have its signature inside.
  async decrypt({ ciphertext, key, certificate }) {
    const { data } = await openpgp.decrypt({
      message: await openpgp.readMessage({ armoredMessage: text(ciphertext) }), format: 'binary',
      decryptionKeys: await readKey(key), expectSigned: Boolean(certificate),
      verificationKeys: certificate ? await readKey(certificate) : [] });
    return data;
  },
  async signatureInside({ ciphertext, key }) {
    const { signatures } = await openpgp.decrypt({
      message: await openpgp.readMessage({ armoredMessage: text(ciphertext) }), format: 'binary',
      decryptionKeys: await readKey(key) });
    return (await signatures[0].signature).write();
  },
  async verify({ data, signature, certificate }) {
    await openpgp.verify({
      message: await message(data), verificationKeys: await readKey(certificate), expectSigned: true,
      signature: await openpgp.readSignature(isArmored(signature)
        ? { armoredSignature: text(signature) } : { binarySignature: binary(signature) }) });
    return '';
  },
};

for await (const line of createInterface({ input: process.stdin })) {
  const request = JSON.parse(line);
  const answer = await operations[request.operation](request).then(
    (result) => ({ result: Buffer.from(result).toString('base64') }),
    (error) => ({ error: error.message }));
  console.log(JSON.stringify(answer));
}
