import { text } from 'node:stream/consumers';
import nodemailer from 'nodemailer';
import { SMTPServer } from 'smtp-server';

const [role, host] = process.argv.slice(2);
if (role === 'server') {
  const onData = async (message, { secure, remoteAddress }, reply) => {
    const { length } = (await text(message)).replaceAll(/\s/g, '');
    reply(null, secure ? `${length} bytes from ${remoteAddress}` : 'in the clear');
  };
  new SMTPServer({ authOptional: true, disableReverseLookup: true, onData }).listen(9000, () => console.log('ready'));
} else {
  // The server's built-in certificate is self-signed.
  const mailer = nodemailer.createTransport({ host, port: 9000, requireTLS: true, tls: { rejectUnauthorized: false } });
  const envelope = { from: 'a@example.com', to: 'b@example.com' };
  const { response } = await mailer.sendMail({ envelope, raw: `${'x'.repeat(50)}\r\n`.repeat(400) });
  console.log(response.slice('250 '.length));
}
