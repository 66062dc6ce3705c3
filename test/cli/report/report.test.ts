import { spawnSync } from 'node:child_process';
import { copyFileSync, existsSync, readFileSync, truncateSync, writeFileSync } from 'node:fs';
import { describe, expect, it } from 'vitest';
import { CLI } from '../../support/network-host.ts';
import { HEADER, SAMPLE, scratch } from '../../trace/support.ts';

const report = (...args: string[]) => spawnSync(process.execPath, [CLI, 'report', ...args], { encoding: 'utf8' });

describe('ebbtcp report', () => {
  it('draws a trace that was cut short beside it, with a warning', () => {
    const trace = scratch('run.jsonl');
    copyFileSync(SAMPLE, trace);
    truncateSync(trace, readFileSync(trace).length - 9);
    const html = trace.replace('.jsonl', '.html');
    expect(report(trace)).toMatchObject({
      status: 0,
      stdout: `Wrote ${html}\n`,
      stderr: expect.stringContaining('is cut short'),
    });
    expect(readFileSync(html, 'utf8')).toMatch(/^<!doctype html>/);
  });

  it('names the damaged file of two, and writes nothing', () => {
    const [trace, html] = [scratch('bad.jsonl'), scratch('out.html')];
    writeFileSync(trace, `${HEADER}\n{"type":"label"}\n`);
    const stderr = `ebbtcp: ${trace}, line 2: "time" is missing. Mend or delete the line.\n`;
    expect(report(SAMPLE, trace, '-o', html)).toMatchObject({ status: 8, stderr });
    expect(existsSync(html)).toBe(false);
  });

  it('never overwrites a trace', () => {
    const trace = scratch('run.html');
    copyFileSync(SAMPLE, trace);
    expect(report(trace)).toMatchObject({ status: 2, stderr: expect.stringContaining('would overwrite the trace') });
    expect(readFileSync(trace)).toEqual(readFileSync(SAMPLE));
  });
});
