// A Node server that answers with its request's headers.

import console from 'node:console';
import http2 from 'node:http2';

const server = http2.createServer();
server.on('stream', (stream, headers) => {
  stream.on('error', () => {});
  stream.on('end', () => {
    if (stream.closed) return;
    stream.respond({ ':status': 200 });
    stream.end(JSON.stringify(headers));
  });
  stream.resume();
});
server.listen(0, '127.0.0.1', () => console.log('serving on', server.address().port));
