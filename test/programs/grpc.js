import { promisify } from 'node:util';
import grpc from '@grpc/grpc-js';

const service = {
  measure: {
    path: '/Test/Measure',
    requestSerialize: Buffer.from,
    requestDeserialize: String,
    responseSerialize: Buffer.from,
    responseDeserialize: String,
  },
};

const [role, host] = process.argv.slice(2);
if (role === 'server') {
  const server = new grpc.Server();
  server.addService(service, {
    measure: (call, reply) => reply(null, `${call.request.length} bytes from ${call.getPeer().split(':')[0]}`),
  });
  server.bindAsync('0.0.0.0:9000', grpc.ServerCredentials.createInsecure(), () => console.log('ready'));
} else {
  const Client = grpc.makeGenericClientConstructor(service, 'Test');
  const client = new Client(`${host}:9000`, grpc.credentials.createInsecure());
  const measure = promisify(client.measure).bind(client);
  for (let call = 0; call < 100; call++) await measure('x');
  console.log(await measure('x'.repeat(20_000)));
  client.close();
}
