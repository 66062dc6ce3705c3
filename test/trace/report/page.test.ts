import { pathToFileURL } from 'node:url';
import { type Browser, chromium, type Locator, type Page } from 'playwright-core';
import { afterAll, beforeAll, expect, it, onTestFinished } from 'vitest';
import { writeReport } from '../../../src/trace/report/index.ts';
import { describeWith, pathOf, record, recordsOf, SAMPLE, scratch, traceOf } from '../support.ts';

/** Colours of viewer/style.css. */
const RETRANSMISSION = [0xd6, 0x28, 0x39];
const SACK = [0xcb, 0xb2, 0xee];

let browser: Browser;

/** The test fails if the page throws, breaks its content policy or fetches anything. */
async function open(traces: string[], hash = ''): Promise<Page> {
  const html = scratch('report.html');
  await writeReport(traces, html);
  const page = await browser.newPage({ viewport: { width: 1400, height: 1500 } });
  const trouble: string[] = [];
  page.on('pageerror', (error) => trouble.push(error.message));
  page.on('console', (message) => message.type() === 'error' && trouble.push(message.text()));
  page.on('request', (request) => request.isNavigationRequest() || trouble.push(request.url()));
  onTestFinished(async () => {
    await page.close();
    expect(trouble).toEqual([]);
  });
  await page.goto(pathToFileURL(html).href + hash);
  await drawn(page);
  return page;
}

const drawn = (page: Page) => page.waitForSelector('body[aria-busy=false]');
const charts = (page: Page, title: string) =>
  page.locator('figure', { has: page.getByRole('heading', { name: title }) });

async function zoomOf(page: Page): Promise<number[]> {
  await drawn(page);
  return (page.url().match(/#t=(.*),(.*)/) ?? []).slice(1).map(Number);
}

async function pointAt(chart: Locator, fraction: number): Promise<void> {
  const plot = chart.locator('.u-over');
  await plot.hover({ position: { x: ((await plot.boundingBox())?.width ?? 0) * fraction, y: 30 } });
}

function pixelsOf(chart: Locator, colour: number[]): Promise<number> {
  return chart.locator('canvas').evaluate((canvas: HTMLCanvasElement, rgb) => {
    const data = canvas.getContext('2d')?.getImageData(0, 0, canvas.width, canvas.height).data ?? [];
    let count = 0;
    for (let at = 0; at < data.length; at += 4) if (rgb.every((part, i) => data[at + i] === part)) count++;
    return count;
  }, colour);
}

function lossyTrace(): string {
  const trace = scratch('lossy.jsonl');
  const flows = [{ bytes: '1 MB' }, { bytes: '5 kB' }];
  record({ path: { rate: '20 Mbit/s', rtt: '30 ms', drop: [40, 400] }, flows }, { trace });
  return trace;
}

describeWith('chromium', 'the report in a browser', () => {
  beforeAll(async () => {
    browser = await chromium.launch({ executablePath: pathOf('chromium') });
  });
  afterAll(() => browser?.close());

  it('draws a version 1 trace, and hides a layer on a click', async () => {
    const page = await open([SAMPLE]);
    expect(await page.locator('h3').allTextContents()).toEqual(['Rate', 'Time and sequence', 'Windows', 'Delay']);
    expect(await page.locator('.flows tbody').innerText()).toMatch(/download\s+60 kB.*2 rack/);
    expect(await page.locator('.episodes tbody').innerText()).toMatch(/fast recovery.*2 rack/);
    expect(await charts(page, 'Windows').innerText()).toMatch(/cwnd.*ssthresh.*RLWND.*fast recovery/s);
    expect(await charts(page, 'Delay').innerText()).toMatch(/queuing delay.*target/s);

    const sequence = charts(page, 'Time and sequence');
    expect(await pixelsOf(sequence, SACK)).toBeGreaterThan(50);
    expect(await pixelsOf(sequence, RETRANSMISSION)).toBeGreaterThan(10);
    await sequence.getByRole('button', { name: 'retransmitted: rack' }).click();
    await drawn(page);
    expect(await pixelsOf(sequence, RETRANSMISSION)).toBe(0);
  });

  it("shows the trace's own values under the cursor", async () => {
    const acks = (await recordsOf(SAMPLE)).filter((each) => each.type === 'ack');
    const { time = 0, cwnd = 0 } = acks.findLast((each) => each.prr) ?? {};
    const page = await open([SAMPLE], `#t=${(time + 0.01) / 1000},${(time + 0.05) / 1000}`);
    await page.getByLabel('in segments').check();
    await drawn(page);
    await pointAt(charts(page, 'Rate'), 0.5);
    const readout = page.getByRole('button', { name: /^cwnd/ }).locator('output');
    await expect.poll(() => readout.textContent(), { timeout: 20_000 }).toBe(`${Number((cwnd / 1448).toFixed(1))} seg`);
  });

  it('sets two runs side by side, and zooms every chart together', async () => {
    const page = await open([lossyTrace(), SAMPLE], '#t=0,0.2');
    const [left, right] = await Promise.all((await charts(page, 'Windows').all()).map((each) => each.boundingBox()));
    expect(right?.y).toBe(left?.y);
    expect(right?.x).toBeGreaterThan((left?.x ?? 0) + (left?.width ?? 0));

    const pictures = () =>
      page.locator('canvas').evaluateAll((all: HTMLCanvasElement[]) => all.map((each) => each.toDataURL()));
    const before = await pictures();
    const chart = charts(page, 'Delay').last();
    await pointAt(chart, 0.25);
    await page.mouse.down();
    await pointAt(chart, 0.75);
    await page.mouse.up();
    expect(await zoomOf(page)).toEqual([expect.closeTo(0.05, 2), expect.closeTo(0.15, 2)]);
    expect((await pictures()).filter((picture) => !before.includes(picture))).toHaveLength(8);

    await chart.locator('.u-over').dblclick();
    expect(await zoomOf(page)).toEqual([]);
  });

  it('steps from episode to episode, and switches flows', async () => {
    const trace = lossyTrace();
    const starts = (await recordsOf(trace))
      .filter(({ type }) => type === 'episode-start')
      .map(({ time }) => time / 1000);
    expect(starts).toHaveLength(2);
    const page = await open([trace]);
    for (const [key, shown] of Object.entries({ n: 0, nn: 1, nnp: 0 })) {
      for (const each of `0${key}`) await page.keyboard.press(each);
      const [from = 0, to = 0] = await zoomOf(page);
      expect(starts.filter((start) => from < start && start < to)).toEqual([starts[shown]]);
    }
    await page.locator('.flows tbody tr').nth(1).click();
    expect(await page.locator('.flow h2').textContent()).toMatch(/^Flow 2/);
    expect(await page.locator('.episodes').count()).toBe(0);
    await page.keyboard.press('f');
    expect((await zoomOf(page))[1]).toBeLessThan(starts[0] ?? 0);
  });

  it('keeps every text of a trace as text', async () => {
    const markup = '</script></title><!--<b id="injected">$&</b>';
    const records = (await recordsOf(SAMPLE)).map((each) =>
      JSON.parse(JSON.stringify(each), (name, value) =>
        typeof value === 'string' && name !== 'type' ? markup + value : value,
      ),
    );
    records.push({ time: 1, type: 'label', text: markup }, { time: 1, type: 'drop', reason: '__proto__' });
    const page = await open([traceOf(records)]);
    expect(await page.locator('#injected').count()).toBe(0);
    expect(await page.title()).toContain(markup);
    for (const place of ['h2', '.flows', '.episodes', '.moments', '.legend']) {
      expect(await page.locator(place).first().textContent()).toContain(markup);
    }
  });

  it('says so when a trace has nothing to draw', async () => {
    const page = await open([traceOf([])]);
    expect(await page.locator('main').innerText()).toContain('no connections');
  });
});
