import Fastify from 'fastify';

const [role, host] = process.argv.slice(2);
if (role === 'server') {
  const app = Fastify().post('/', (request) => `${request.body.text.length} bytes from ${request.ip}`);
  await app.listen({ port: 9000, host: '0.0.0.0' });
  console.log('ready');
} else {
  const body = JSON.stringify({ text: 'x'.repeat(20_000) });
  const response = await fetch(`http://${host}:9000`, {
    method: 'POST',
    body,
    headers: { 'content-type': 'application/json' },
  });
  console.log(await response.text());
}
