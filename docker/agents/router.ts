// Carries packets from the device `path` back to it, through the simulator's path model and a script of faults.
// Prints "ready", then milestones, and on SIGTERM a RouterReport. The only argument is a RouterPlan in JSON.
import { openRawTun } from '#dist/link/tun/raw-tun';
import type { Direction, PathOptions } from '#dist/sim/path/options';
import { Packet } from '#dist/sim/path/packet';
import { Path } from '#dist/sim/path/path';
import type { LaneStats } from '#dist/sim/path/stats';
import { parseIp } from '#dist/wire/ip';
import { IpHeader, PROTOCOL_TCP } from '#dist/wire/ip-header';
import { Segment } from '#dist/wire/segment';
import { parseTcp } from '#dist/wire/tcp';
import { FaultScript, type Faults } from './fault-script.ts';
import { connectionKey, type Sent, type Side, WireLog } from './wire-log.ts';

export interface RouterPlan {
  readonly peerAddress: string;
  /** Whose packets go `down` the path and meet the faults. */
  readonly sender: Side;
  readonly path: PathOptions<number>;
  readonly faults?: Faults;
}

/**
 * The data of one connection that came down the path after its first megabyte, and all data that did meanwhile.
 * Only while a queue stands: what a flow takes of an idle link costs nobody anything.
 */
interface FlowShare {
  bytes: number;
  ofTotal: number;
}

export interface RouterReport {
  readonly sent: Record<Side, Sent>;
  readonly scripted: FaultScript['done'];
  readonly dropped: LaneStats['dropped'];
  readonly flows: FlowShare[];
}

const MEGABYTE = 1e6;
const STANDING_QUEUE = 30_000;

const plan: RouterPlan = JSON.parse(process.argv[2] ?? '');
const path = new Path(plan.path, 1);
const script = new FaultScript(plan.faults ?? {});
const log = new WireLog();
const flows = new Map<number, FlowShare & { delivered: number; contendedBefore: number }>();
const ip = new IpHeader();
const segment = new Segment();
let contended = 0;
let timer: NodeJS.Timeout | undefined;

const device = openRawTun({ name: 'path', onPacket: enter, onBatchEnd: deliver });

function enter(buffer: Buffer, start: number, end: number): void {
  if (parseIp(buffer, start, end, ip)) return;
  const side = ip.source.toString() === plan.peerAddress ? 'peer' : 'ebbtcp';
  if (ip.protocol === PROTOCOL_TCP) {
    const probesBefore = log.sent[side].windowProbes;
    if (parseTcp(buffer, ip, segment)) log.sent[side].badChecksums++;
    else log.add(side, Object.assign(segment, { ecn: ip.ecn }), end - start);
    if (log.sent[side].windowProbes > probesBefore) console.log('window probed');
  }
  path.send(performance.now(), side === plan.sender ? 'down' : 'up', Packet.copyOf(buffer, start, end));
}

function deliver(): void {
  const now = performance.now();
  for (const direction of ['down', 'up'] satisfies Direction[]) {
    for (let packet = path.receive(now, direction); packet; packet = path.receive(now, direction)) {
      for (const each of direction === 'down' ? leaveDown(packet) : [packet]) {
        device.write(each.bytes, 0, each.length);
        each.release();
      }
    }
  }
  clearTimeout(timer);
  if (Number.isFinite(path.deadline)) timer = setTimeout(deliver, Math.max(1, path.deadline - performance.now()));
}

/** The script comes after the model, so that a packet that it marks or copies is sure to arrive. */
function leaveDown(packet: Packet): Packet[] {
  if (!packet.isTcp || parseIp(packet.bytes, 0, packet.length, ip) || parseTcp(packet.bytes, ip, segment, true)) {
    return [packet];
  }
  if (segment.payloadLength > 0) count(connectionKey(plan.sender, segment), segment.payloadLength);
  return script.apply(packet, segment);
}

function count(key: number, bytes: number): void {
  const flow = flows.get(key) ?? { bytes: 0, ofTotal: 0, delivered: 0, contendedBefore: 0 };
  flows.set(key, flow);
  const wasStarting = flow.delivered < MEGABYTE;
  flow.delivered += bytes;
  if (wasStarting && flow.delivered >= MEGABYTE) console.log('first megabyte');
  const isContended = path.stats(performance.now()).down.queuedBytes >= STANDING_QUEUE;
  if (isContended) contended += bytes;
  if (wasStarting) flow.contendedBefore = contended;
  else if (isContended) flow.bytes += bytes;
  flow.ofTotal = contended - flow.contendedBefore;
}

process.once('SIGTERM', () => {
  const { dropped } = path.stats(performance.now()).down;
  console.log(
    JSON.stringify({
      sent: log.sent,
      scripted: script.done,
      dropped,
      flows: [...flows.values()],
    } satisfies RouterReport),
  );
  clearTimeout(timer);
  device.close();
});
console.log('ready');
