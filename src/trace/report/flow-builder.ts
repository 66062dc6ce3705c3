import type { ConnectionEvent, Negotiated } from '../../tcp/events.ts';
import { formatDuration } from '../../units/format.ts';
import type { ConnectionIntroduction } from '../format.ts';
import { type Episode, type Flow, type FlowSeriesName, GAP, type Moment, type Span } from './model.ts';
import { Progress } from './progress.ts';
import { increase, microseconds, type Series, SeriesSet } from './series.ts';

type EventOf<Type> = Extract<ConnectionEvent, { type: Type }>;

/** The SYN takes sequence number 0. */
const FIRST_BYTE = 1;

/** Builds one direction of a connection from the events of its sender, its receiver, or both. */
export class FlowBuilder {
  sender: (ConnectionIntroduction & { host: string }) | undefined;
  receiver: (ConnectionIntroduction & { host: string }) | undefined;
  readonly #series = new SeriesSet<FlowSeriesName>();
  readonly #retransmissions = new SeriesSet();
  readonly #segmentsRetransmitted = new Map<string, number>();
  readonly #delivered = new Progress();
  readonly #arrived = new Progress();
  readonly #episodes: Episode[] = [];
  readonly #phases: Moment[] = [];
  readonly #yielding: Span[] = [];
  readonly #bbrStates: Moment[] = [];
  readonly #moments: Moment[] = [];
  #episode: Episode | undefined;
  #currentYield: Span | undefined;
  #negotiated: Negotiated | undefined;
  #fallback: string | undefined;
  #mss = 0;
  #inflight = 0;
  #lastTimedOut: number | undefined;
  #sndMax = FIRST_BYTE;
  #rcvHigh = FIRST_BYTE;
  #state = '';
  #error: string | undefined;
  #firstEvent: number | undefined;
  #lastEvent = 0;
  #transfer: Span | undefined;

  get bytes(): number {
    return Math.max(this.#delivered.bytes, this.#arrived.bytes);
  }

  get hasRetransmitted(): boolean {
    return this.#retransmissions.size > 0;
  }

  allSeries(): Series[] {
    return [...this.#series.values(), ...this.#retransmissions.values()];
  }

  /** Takes an event of the end that sends this flow's data. */
  atSender(time: number, event: ConnectionEvent): void {
    this.#atEitherEnd(time, event, 'sender');
    switch (event.type) {
      case 'send':
        if (event.length === 0) break;
        this.#transfer ??= { start: time, end: time };
        this.#sndMax = Math.max(this.#sndMax, event.seq + event.length);
        this.#series.of('sent').add(time, event.seq, event.length);
        this.#setInflight(time, this.#inflight + event.length);
        break;
      case 'retransmit':
        this.#onRetransmit(time, event);
        break;
      case 'ack':
        this.#onAck(time, event);
        break;
      case 'episode-start':
        this.#onEpisodeStart(time, event);
        break;
      case 'episode-end':
        if (this.#episode) Object.assign(this.#episode, { end: time, cwndAfter: event.cwnd });
        this.#episode = undefined;
        this.#series.of('cwnd').set(time, event.cwnd);
        break;
      case 'undo': {
        const episode = this.#episodes.at(-1);
        if (episode) episode.undoneBy = event.reason;
        this.#series.of('cwnd').set(time, event.cwnd);
        this.#moments.push({ time, text: `reduction undone (${event.reason})` });
        break;
      }
      case 'bbr':
        this.#bbrStates.push({ time, text: event.state });
        this.#series.of('bbrBandwidth').set(time, Math.round(event.bandwidth));
        if (event.minRtt !== null) this.#series.of('bbrMinRtt').set(time, microseconds(event.minRtt));
        break;
      case 'reordering':
        this.#moments.push({ time, text: `reordering seen; window ${formatDuration(event.window)}` });
        break;
      case 'probe':
        this.#moments.push({ time, text: `${event.kind} probe` });
        break;
      case 'mss':
        this.#mss = event.mss;
        this.#moments.push({ time, text: `MSS ${event.mss} (${event.cause})` });
        break;
    }
  }

  /** Takes an event of the end that receives it. */
  atReceiver(time: number, event: ConnectionEvent): void {
    this.#atEitherEnd(time, event, 'receiver');
    if (event.type === 'receive') this.#onReceive(time, event);
    else if (event.type === 'window') this.#series.of('window').set(time, event.window);
    else if (event.type === 'rledbat') this.#onRledbat(time, event);
  }

  build(portNames: ReadonlyMap<number, string>): Flow {
    const { sender, receiver } = this;
    const from = sender?.local ?? receiver?.remote ?? '';
    const to = receiver?.local ?? sender?.remote ?? '';
    const nameOf = (endpoint: string) => portNames.get(Number(endpoint.split(':').at(-1)));
    if (this.#episode) this.#episode.end = this.#lastEvent;
    return {
      ...(this.#transfer ?? { start: this.#firstEvent ?? 0, end: this.#lastEvent }),
      name: nameOf(from) ?? nameOf(to) ?? `${sender?.host ?? from} → ${receiver?.host ?? to}`,
      from,
      to,
      settings: this.#settings(),
      outcome: this.#error ? `failed with ${this.#error}` : this.#state && `last seen ${this.#state}`,
      bytes: this.bytes,
      mss: this.#mss || (this.#negotiated?.mss ?? 0),
      series: Object.fromEntries(this.#series.pack()),
      retransmissions: this.#retransmissions
        .pack()
        .map(([reason, series]) => ({ reason, series, segments: this.#segmentsRetransmitted.get(reason) ?? 0 })),
      episodes: this.#episodes,
      phases: this.#phases,
      yielding: this.#yielding,
      bbrStates: this.#bbrStates,
      moments: this.#moments,
    };
  }

  /** BBR has neither ssthresh nor a reduction. */
  get #usesBbr(): boolean {
    return this.sender?.congestionControl === 'bbr';
  }

  #atEitherEnd(time: number, event: ConnectionEvent, end: string): void {
    this.#firstEvent ??= time;
    this.#lastEvent = time;
    if (event.type === 'negotiated') {
      this.#negotiated = event;
      if (end === 'sender') this.#mss = event.mss;
    } else if (event.type === 'state') {
      this.#state = event.state;
      this.#error ??= event.error;
      this.#moments.push({ time, text: `${end} ${event.state}${event.error ? ` (${event.error})` : ''}` });
    }
  }

  #onRetransmit(time: number, { seq, length, reason }: EventOf<'retransmit'>): void {
    const segments = this.#mss > 0 ? Math.max(1, Math.ceil(length / this.#mss)) : 1;
    this.#retransmissions.of(reason).add(time, seq, length);
    // A timer that fires again starts no new episode, but shows in the same data being sent once more.
    const repeated = reason === 'rto' && seq === this.#lastTimedOut;
    if (reason === 'rto') this.#lastTimedOut = seq;
    this.#setInflight(time, (repeated ? 0 : this.#inflight) + length);
    increase(this.#segmentsRetransmitted, reason, segments);
    const tally = this.#episode?.retransmitted.find(([each]) => each === reason);
    if (tally) tally[1] += segments;
    else this.#episode?.retransmitted.push([reason, segments]);
  }

  #onAck(time: number, event: EventOf<'ack'>): void {
    const series = this.#series;
    const before = this.#delivered.bytes;
    // An ACK beyond the data is for the FIN.
    this.#delivered.add(FIRST_BYTE, Math.min(event.ack, this.#sndMax));
    for (let index = 0; index < event.sack.length; index += 2) {
      const [left = 0, right = 0] = [event.sack[index], event.sack[index + 1]];
      // RFC 2883 §4: only the first block reports a duplicate.
      series.of(event.dsack && index === 0 ? 'dsacked' : 'sacked').add(time, left, right - left);
      this.#delivered.add(Math.max(left, FIRST_BYTE), Math.min(right, this.#sndMax));
    }
    if (this.#delivered.bytes > before) this.#progress('delivered', time, this.#delivered.bytes);
    series.of('acked').set(time, event.ack);
    series.of('peerWindow').set(time, event.window);
    series.of('cwnd').set(time, event.cwnd);
    this.#setInflight(time, event.inflight);
    if (event.ssthresh !== null || series.has('ssthresh')) series.of('ssthresh').set(time, event.ssthresh ?? GAP);
    if (event.rtt !== null) series.of('rtt').add(time, microseconds(event.rtt));
    if (event.srtt > 0) series.of('srtt').set(time, microseconds(event.srtt));

    const { prr } = event;
    if (prr === undefined && !series.has('prrOut')) return;
    series.of('prrDelivered').set(time, prr?.delivered ?? GAP);
    series.of('prrOut').set(time, prr?.out ?? GAP);
    series.of('recoverFs').set(time, prr?.recoverFs ?? GAP);
    if (prr && !this.#episode?.prrModes.includes(prr.mode)) this.#episode?.prrModes.push(prr.mode);
  }

  #onEpisodeStart(time: number, { kind, cwnd, ssthresh }: EventOf<'episode-start'>): void {
    if (this.#episode) this.#episode.end = time;
    this.#episode = {
      start: time,
      end: time,
      kind,
      cwndBefore: cwnd,
      ssthresh,
      cwndAfter: null,
      retransmitted: [],
      prrModes: [],
      undoneBy: null,
    };
    this.#episodes.push(this.#episode);
    if (!this.#usesBbr) this.#series.of('ssthresh').set(time, ssthresh);
    if (kind !== 'timeout') return;
    // No ACK may come for seconds to show it, but cwnd is now one segment (RFC 5681 §3.1) and all else is lost.
    this.#series.of('cwnd').set(time, this.#mss || GAP);
    this.#setInflight(time, 0);
  }

  /** Each ACK tells inflight; until the next, what is sent adds to it. */
  #setInflight(time: number, inflight: number): void {
    this.#inflight = inflight;
    this.#series.of('inflight').set(time, inflight);
  }

  #onReceive(time: number, { seq, length, rcvNxt, duplicate, ce }: EventOf<'receive'>): void {
    const series = this.#series;
    // Data below the highest yet seen was reordered or sent again; a receiver cannot tell which.
    const kind = duplicate ? 'duplicate' : seq < this.#rcvHigh ? 'outOfOrder' : 'received';
    series.of(kind).add(time, seq, length);
    if (ce) series.of('marked').add(time, seq, length);
    series.of('rcvNxt').set(time, rcvNxt);
    this.#rcvHigh = Math.max(this.#rcvHigh, seq + length);
    if (duplicate) return;
    this.#arrived.add(seq, seq + length);
    this.#progress('arrived', time, this.#arrived.bytes);
  }

  #progress(name: 'arrived' | 'delivered', time: number, bytes: number): void {
    this.#series.of(name).set(time, bytes);
    this.#transfer ??= { start: time, end: time };
    this.#transfer.end = time;
  }

  #onRledbat(time: number, event: EventOf<'rledbat'>): void {
    const series = this.#series;
    series.of('rlwnd').set(time, event.rlwnd);
    series.of('target').set(time, microseconds(event.target));
    if (event.queuingDelay !== null) series.of('queuingDelay').set(time, microseconds(Math.max(0, event.queuingDelay)));
    if (event.baseRtt !== null) series.of('baseRtt').set(time, microseconds(event.baseRtt));
    if (event.phase !== this.#phases.at(-1)?.text) this.#phases.push({ time, text: event.phase });
    this.#fallback = event.fallback;

    if (this.#currentYield) this.#currentYield.end = time;
    if (!event.yielding) this.#currentYield = undefined;
    else if (this.#currentYield === undefined) {
      this.#currentYield = { start: time, end: time };
      this.#yielding.push(this.#currentYield);
    }
  }

  #settings(): string[] {
    const { sender } = this;
    const agreed = this.#negotiated;
    const words = [
      sender?.congestionControl,
      sender?.lossDetection && `detection ${sender.lossDetection}`,
      sender?.reduction && !this.#usesBbr && `reduction ${sender.reduction}`,
      this.#phases.length > 0 && 'rLEDBAT',
      this.#fallback,
      agreed && `MSS ${agreed.mss}`,
      agreed && (agreed.sack ? 'SACK' : 'no SACK'),
      agreed && (agreed.timestamps ? 'timestamps' : 'no timestamps'),
      agreed && !agreed.windowScaling && 'no window scaling',
      agreed?.ecn && 'ECN',
    ];
    return words.filter((word): word is string => typeof word === 'string' && word !== '');
  }
}
