import { once } from 'node:events';
import net from 'node:net';
import { Aedes } from 'aedes';
import mqtt from 'mqtt';

const [role, host] = process.argv.slice(2);
if (role === 'server') {
  const broker = await Aedes.createBroker();
  broker.on('publish', (_packet, client) => {
    if (client) broker.publish({ topic: 'senders', payload: client.conn.remoteAddress }, () => {});
  });
  net.createServer(broker.handle).listen(9000, '0.0.0.0', () => console.log('ready'));
} else {
  const client = await mqtt.connectAsync(`mqtt://${host}:9000`);
  await client.subscribeAsync(['large', 'senders']);
  const got = {};
  client.on('message', (topic, payload) => {
    got[topic] = payload;
  });
  client.publish('large', Buffer.alloc(20_000), { qos: 1 });
  while (!got.large || !got.senders) await once(client, 'message');
  console.log(`${got.large.length} bytes from ${got.senders}`);
  await client.endAsync();
}
