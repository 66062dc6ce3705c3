import { Command, Option } from 'commander';

// Values stay as typed until the command runs, so that `--help` loads no parser.

export interface LinkFlags {
  tun?: string;
  interface?: string;
  address?: string[];
  hostAddress?: string[];
  gateway?: string[];
  mtu?: string;
  offload: boolean;
  unshielded?: boolean;
  direct?: boolean;
  keepPrivilege?: boolean;
}

export interface TcpFlags {
  congestionControl?: 'cubic' | 'reno' | 'bbr';
  lossDetection?: 'rack' | 'rfc6675';
  reduction?: 'prr' | 'rfc6675';
  ecn?: 'on' | 'off' | 'accept';
  strict?: boolean;
  sack: boolean;
  timestamps: boolean;
  windowScaling: boolean;
  pacing: boolean;
  hystart: boolean;
  tailLossProbe: boolean;
  mtuProbing: boolean;
  initialWindow?: string;
  maxSendBuffer?: string;
  maxReceiveBuffer?: string;
  userTimeout?: string;
}

export interface BackgroundFlags {
  foreground?: boolean;
  limitRate?: string;
  target?: string;
  controller?: 'ebb' | 'ledbat++' | 'ledbat';
}

export interface RecordingFlags {
  pcap?: string;
  trace?: string;
  report?: string;
}

export interface LogFlags {
  logLevel: string;
}

export interface LimitFlags {
  maxConnections: string;
  maxHeaderSize: string;
  idleTimeout: string;
}

export type StackFlags = LinkFlags & TcpFlags & RecordingFlags & LogFlags;

export type NetworkFlags = StackFlags & BackgroundFlags & { kernel?: boolean };

/** For a flag that may be given more than once. */
export function repeated(value: string, earlier: string[] = []): string[] {
  return [...earlier, value];
}

function commaList(value: string, earlier: string[] = []): string[] {
  return [...earlier, ...value.split(',').map((each) => each.trim())];
}

function choice(flags: string, description: string, choices: string[]): Option {
  return new Option(flags, description).choices(choices);
}

/** Everything that a command with a stack of its own takes. */
export function addStackFlags(command: Command, logLevel: string): Command {
  return addLogFlags(addRecordingFlags(addTcpFlags(addLinkFlags(command))), logLevel);
}

/** The first flag given that the kernel's sockets cannot honour. */
export function stackOnlyFlag(flags: StackFlags): string | undefined {
  const given = new Map(Object.entries(flags));
  const { options } = addTcpFlags(addLinkFlags(new Command())).option('--pcap <file>');
  const isGiven = (option: Option) => given.get(option.attributeName()) !== (option.negate || undefined);
  return options.find((option) => !['--keep-privilege', '--strict'].includes(option.flags) && isGiven(option))?.long;
}

export function addLinkFlags(command: Command): Command {
  return command
    .optionsGroup('Link:')
    .addOption(
      new Option('--tun <name>', 'use a TUN device, creating it if need be').conflicts(['interface', 'gateway']),
    )
    .addOption(new Option('--interface <name>', 'use raw sockets on this interface').conflicts('hostAddress'))
    .option('--address <ip[/prefix]>', "the stack's own address; repeat for IPv6", commaList)
    .option('--host-address <ip/prefix>', "the kernel's end of the TUN device; repeat for IPv6", commaList)
    .option('--gateway <ip>', 'the router, with --interface and --address; repeat for IPv6', commaList)
    .option('--mtu <bytes>', "the largest packet (default: the device's)")
    .option('--no-offload', 'send and receive plain packets, and compute their checksums')
    .option('--unshielded', "on the host's address, do not warn that its firewall shields no server")
    .option('--direct', "on the host's address, let servers send faster, past its output rules")
    .option('--keep-privilege', 'under sudo, stay root instead of becoming the invoking user');
}

export function addTcpFlags(command: Command): Command {
  return command
    .optionsGroup('TCP:')
    .addOption(choice('--congestion-control <name>', 'default cubic', ['cubic', 'reno', 'bbr']))
    .addOption(choice('--loss-detection <name>', 'default rack', ['rack', 'rfc6675']))
    .addOption(choice('--reduction <name>', 'default prr', ['prr', 'rfc6675']))
    .addOption(choice('--ecn <mode>', 'default accept', ['on', 'off', 'accept']))
    .option('--strict', 'every algorithm as its RFC or draft has it')
    .option('--no-sack', 'no selective acknowledgments')
    .option('--no-timestamps', 'no timestamps')
    .option('--no-window-scaling', 'no window scaling')
    .option('--no-pacing', 'no pacing')
    .option('--no-hystart', 'no HyStart++')
    .option('--no-tail-loss-probe', 'no tail loss probes')
    .option('--no-mtu-probing', 'no search for the MTU of a black hole')
    .option('--initial-window <segments>', 'default 10')
    .option('--max-send-buffer <size>', 'default 32MiB')
    .option('--max-receive-buffer <size>', 'default 32MiB')
    .option('--user-timeout <time>', 'give up on data that stays unacknowledged for this long');
}

export function addBackgroundFlags(command: Command): Command {
  return command
    .optionsGroup('Giving way:')
    .option('--kernel', "use the kernel's sockets, as happens anyway without privilege")
    .addOption(new Option('--foreground', 'compete like any other download').conflicts(['target', 'controller']))
    .option('--limit-rate <rate>', 'for all connections together: 500k or 2M bytes a second, as in curl, or 20mbit')
    .option('--target <time>', 'the queuing delay to aim for, such as 25ms (default: adapts to the path)')
    .addOption(choice('--controller <name>', 'default ebb', ['ebb', 'ledbat++', 'ledbat']));
}

export function addLimitFlags(command: Command, idleTimeout: string): Command {
  return command
    .optionsGroup('Limits:')
    .option('--max-connections <count>', 'refuse clients beyond this many', '1000')
    .option('--max-header-size <size>', "refuse a request's head beyond this size", '16KiB')
    .option('--idle-timeout <time>', 'close a connection on which nothing moves', idleTimeout);
}

export function addRecordingFlags(command: Command): Command {
  return command
    .optionsGroup('Recording:')
    .option('--pcap <file>', 'write the packets, for Wireshark')
    .option('--trace <file>', 'write the events of each connection')
    .option('--report <file>', 'draw those events as an HTML page');
}

function addLogFlags(command: Command, level: string): Command {
  const levels = ['silent', 'error', 'warn', 'info', 'debug', 'trace'];
  return command
    .optionsGroup('Logging:')
    .addOption(choice('--log-level <level>', 'what to log on stderr', levels).default(level).env('EBBTCP_LOG_LEVEL'));
}
