// fetch() as background traffic with no privilege: one option makes it give way to all else on the link.
//
//   npx tsx examples/background.ts https://example.com/big.iso big.iso
import { writeFile } from 'node:fs/promises';
import { dispatcher } from 'ebbtcp/background';

const [url, file] = process.argv.slice(2);
if (url === undefined || file === undefined) {
  console.error('Usage: background.ts <url> <file>');
  process.exit(2);
}

const response = await fetch(url, { dispatcher: dispatcher() });
if (!response.ok || response.body === null) throw new Error(`${url}: ${response.status} ${response.statusText}`);
await writeFile(file, response.body);
console.log(`Saved ${file}`);
