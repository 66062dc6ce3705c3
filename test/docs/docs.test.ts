import { expect, test } from 'vitest';
import { problemsOf } from './check.ts';
import { PAGES, read } from './project.ts';

test.each(PAGES)('all that %s refers to exists', (page) => {
  expect(problemsOf(page, read(page))).toEqual([]);
});

test.each([
  ['[a](gone.md)', 'no file gone.md'],
  ['![a](images/gone.png)', 'no file images/gone.png'],
  ['| A |\n|---|\n| [a](cli.md#gone) |', 'no heading cli.md#gone'],
  ['# Here\n[a](#here) [b](#gone)', 'no heading #gone'],
  ['`src/tcp/prr.ts`', 'no path src/tcp/prr.ts'],
  ['`recovery/prr.ts` and `recovery/gone.ts`', 'no path recovery/gone.ts'],
  ['`rledbat/gone/`', 'no path rledbat/gone/'],
  ['```sh\nnpm test -- test/gone\n```', 'no path test/gone'],
  ['`ebbtcp fetch`', 'no command ebbtcp fetch'],
  ['`npm run gone`', 'no command npm run gone'],
  ['`get --echo`', 'no flag --echo in ebbtcp get'],
  ['```sh\nsudo ebbtcp get URL \\\n  -z | tar -y\n```', 'no flag -z in ebbtcp get'],
  ['`ebbtcp run --gone -- curl --silent`', 'no flag --gone in ebbtcp run'],
  ['`npm run interop -- --quick --runs 3`', 'no flag --runs in npm run interop'],
  ["`EBBTCP_OPTIONS='--tun ebb0 --gone' node app.js`", 'no flag --gone in EBBTCP_OPTIONS'],
  ['`--pcap` and `--quick`', 'no flag --quick in ebbtcp or a script of this page'],
])('the check finds the one mistake in %j', (text, problem) => {
  expect(problemsOf('docs/page.md', text)).toEqual([problem]);
});
