// Lists, searches, reads, moves and uploads with imapflow, and prints what it saw as JSON.
// Arguments: port, user, password, a phrase to search for, and the mailbox to move that mail to.

import { ImapFlow } from 'imapflow';

const [port, user, pass, phrase, target] = process.argv.slice(2);
const client = new ImapFlow({
  host: '127.0.0.1', port: Number(port), secure: false, doSTARTTLS: false, logger: false,
  auth: { user, pass },
});

async function readAll() {
  const messages = await client.fetchAll(
    '1:*', { uid: true, envelope: true, bodyStructure: true, size: true, source: true });
  return messages.map(({ envelope, size, source }) => (
    { subject: envelope.subject, size, source: source.toString('base64') }));
}

async function download(uid, part) {
  const { content } = await client.download(uid, part, { uid: true });
  return Buffer.concat(await content.toArray()).toString('base64');
}

await client.connect();
await client.mailboxCreate(target);
await client.mailboxOpen('INBOX');
const inbox = await readAll();
const found = await client.search({ body: phrase }, { uid: true });
const attachment = await download(found[0], '2');
await client.messageMove(found, target, { uid: true });
await client.append(target, Buffer.from(inbox.at(-1).source, 'base64'));
await client.mailboxOpen(target);
const moved = await readAll();
await client.logout();
console.log(JSON.stringify({ inbox, found, attachment, moved }));
