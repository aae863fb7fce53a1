// Node's http2 at both ends of a proxy.
// usage: node_peer.mjs serve [CERT KEY] | check URL CA | echo URL CA BYTES

import assert from 'node:assert/strict';
import console from 'node:console';
import { Buffer } from 'node:buffer';
import { createHash, randomBytes } from 'node:crypto';
import { once } from 'node:events';
import { readFileSync } from 'node:fs';
import http2 from 'node:http2';
import process from 'node:process';
import { text } from 'node:stream/consumers';

// Node does not read while it writes, so two of it deadlock on windows that outgrow TCP's buffers.
const WINDOW = 256 << 10;

function answer(stream, headers) {
  stream.on('error', () => {});
  if (headers[':path'] === '/echo' || headers[':protocol'] === 'websocket') {
    stream.respond({ ':status': 200 });
    stream.pipe(stream);
  } else if (headers[':path'] === '/subject') {
    stream.respond({ ':status': 200 });
    stream.end(stream.session.socket.getPeerCertificate().subject.CN);
  } else {
    stream.additionalHeaders({ ':status': 103, link: '</pushed>; rel=preload' });
    stream.pushStream({ ':path': '/pushed' }, (_error, pushed) => pushed.end('pushed'));
    stream.respond(
      { ':status': 200, 'set-cookie': ['a=1', 'b=2'], 'x-pin': '1', 'x-large': headers['x-large'], [http2.sensitiveHeaders]: ['x-pin'] },
      { waitForTrailers: true },
    );
    stream.on('wantTrailers', () => stream.sendTrailers({ 'x-sum': 'done' }));
    stream.end(headers[http2.sensitiveHeaders].join());
  }
}

function serve(cert, key, clientCa) {
  const options = { settings: { enableConnectProtocol: true, initialWindowSize: WINDOW }, maxSessionMemory: 200 };
  const clients = clientCa ? { ca: readFileSync(clientCa), requestCert: true } : {};
  const server = cert
    ? http2.createSecureServer({ ...options, ...clients, cert: readFileSync(cert), key: readFileSync(key) })
    : http2.createServer(options);
  server.on('session', (session) => session.setLocalWindowSize(WINDOW));
  server.on('stream', answer);
  server.listen(0, '127.0.0.1', () => console.log('serving on', server.address().port));
}

async function connect(url, ca) {
  const session = http2.connect(url, { ca: readFileSync(ca), settings: { initialWindowSize: WINDOW }, maxSessionMemory: 200 });
  await once(session, 'remoteSettings');
  session.setLocalWindowSize(WINDOW);
  return session;
}

async function check(url, ca) {
  const session = await connect(url, ca);
  const large = randomBytes(20000).toString('hex');
  const request = session.request({ ':path': '/', 'x-pin': '2', 'x-large': large, [http2.sensitiveHeaders]: ['x-pin'] });
  const pushed = new Promise((resolve) => session.on('stream', (stream) => resolve(text(stream))));
  const heads = ['headers', 'response', 'trailers'].map(async (name) => (await once(request, name))[0]);
  const [early, response, trailers, body] = await Promise.all([...heads, text(request)]);
  assert.equal(early[':status'], 103);
  assert.deepEqual(response['set-cookie'], ['a=1', 'b=2']);
  assert.equal(response['x-large'], large);
  assert.deepEqual(response[http2.sensitiveHeaders], ['x-pin']);
  assert.equal(body, 'x-pin');
  assert.equal(trailers['x-sum'], 'done');
  assert.equal(await pushed, 'pushed');

  const socket = session.request({ ':method': 'CONNECT', ':protocol': 'websocket', ':scheme': 'https', ':path': '/chat' });
  assert.equal(await text(socket.end('hello')), 'hello');
  session.close();
  console.log('checked');
}

async function echo(url, ca, bytes) {
  const session = await connect(url, ca);
  const request = session.request({ ':method': 'POST', ':path': '/echo', 'content-length': bytes });
  const [sent, received] = [createHash('sha1'), createHash('sha1')];
  let length = 0;
  request.on('data', (chunk) => {
    received.update(chunk);
    length += chunk.length;
  });
  const ended = once(request, 'end');
  const noise = randomBytes(1 << 20);
  for (let offset = 0; offset < Number(bytes); offset += noise.length) {
    const chunk = Buffer.from(noise);
    chunk.writeUInt32BE(offset);
    sent.update(chunk);
    if (!request.write(chunk)) await once(request, 'drain');
  }
  request.end();
  await ended;
  assert.equal(received.digest('hex'), sent.digest('hex'));
  session.close();
  console.log('echoed', length);
}

await { serve, check, echo }[process.argv[2]](...process.argv.slice(3));
