// One GET with Node's http2, for `h2tap probe --client`. It prints the response's headers.
// usage: lab_get.mjs URL

import console from 'node:console';
import http2 from 'node:http2';
import process from 'node:process';

process.exitCode = 1;
const session = http2.connect(process.argv[2]);
const request = session.request({ ':path': '/' });
request.on('response', (headers) => {
  console.log(JSON.stringify(headers));
  process.exitCode = headers[':status'] === 200 ? 0 : 1;
});
request.on('close', () => session.close());
request.resume();
