import { existsSync, readFileSync, realpathSync } from 'node:fs';
import { release } from 'node:os';
import { whyNoSteering } from '../../background/support.ts';
import { codeOf } from '../../link/errors.ts';
import { ReservedPorts } from '../../link/host-interface/reserved-ports.ts';
import { addon } from '../../link/linux/addon.ts';
import { checkRawSockets, RECEIVE_BUFFER } from '../../link/linux/packet-socket.ts';
import { Rtnetlink } from '../../link/linux/rtnetlink.ts';
import { AF_INET, setBufferSize } from '../../link/linux/sockets.ts';
import { checkTunDevices } from '../../link/tun/device.ts';
import { whyNoNamespaces } from '../../testbed/namespace.ts';
import { IpAddress } from '../../wire/address.ts';
import { waySentence } from '../shared/network.ts';

/** sudo searches neither ~/.local/bin nor a version manager's folders. */
const SUDO_EBBTCP = 'sudo env "PATH=$PATH" ebbtcp';

export interface Finding {
  readonly check: string;
  /** `no`: some command cannot work. `note`: worth knowing. */
  readonly status: 'ok' | 'no' | 'note';
  readonly detail: string;
  /** Lines for a shell. */
  readonly remedy?: readonly string[];
}

type Result = Omit<Finding, 'check'>;

/** Addresses set aside for documentation (RFC 5737, RFC 3849). They are looked up in the routing table, no more. */
const FAR_AWAY = { 4: '203.0.113.1', 6: '2001:db8:ffff::1' };
const SUDO_PATH = ['/usr/local/sbin', '/usr/local/bin', '/usr/sbin', '/usr/bin', '/sbin', '/bin'];

const ok = (detail: string): Result => ({ status: 'ok', detail });

/** Tries what each link would try. It sends no packet, and leaves nothing behind. */
export function examineHost(): Finding[] {
  const basics = [examine('System', system), ...(process.platform === 'linux' ? [examine('Addon', nativeAddon)] : [])];
  if (basics.some(({ status }) => status === 'no')) return [...basics, examine('Downloads', () => downloads(false))];
  const sharing = examine('Host address', hostAddress);
  return [
    ...basics,
    examine('Downloads', () => downloads(sharing.status === 'ok')),
    examine('Kernel sockets', kernelSockets),
    examine('TUN device', tunDevice),
    examine('Raw sockets', rawSockets),
    sharing,
    examine('IPv4 route', () => defaultRoute(4)),
    examine('IPv6 route', () => defaultRoute(6)),
    examine('Socket buffers', socketBuffers),
    examine('Private networks', privateNetworks),
    examine('Node under sudo', nodeUnderSudo),
  ];
}

/** A link's own error already names its remedy. */
function examine(check: string, attempt: () => Result): Finding {
  try {
    return { check, ...attempt() };
  } catch (error) {
    return { check, status: 'no', detail: (error as Error).message };
  }
}

/** Runs `attempt`, and gives a lack of privilege the words and commands of `lack`. */
function needingPrivilege(attempt: () => void, works: string, lack: string, remedy: string[]): Result {
  try {
    attempt();
    return ok(works);
  } catch (error) {
    const { syscall } = ((error as Error).cause ?? {}) as NodeJS.ErrnoException;
    if (codeOf(error) !== 'ERR_LINK_PRIVILEGE' || syscall === 'open') throw error;
    if (process.getuid?.() !== 0) return { status: 'no', detail: lack, remedy };
    return {
      status: 'no',
      detail: lack,
      remedy: ['docker run --cap-add NET_ADMIN --cap-add NET_RAW ...   # root here lacks it'],
    };
  }
}

function system(): Result {
  if (process.platform === 'linux') return ok(`Linux ${release()} on ${process.arch}, Node ${process.versions.node}`);
  return {
    status: 'no',
    detail: `Links need Linux, and this is ${process.platform}. The simulator works: "ebbtcp sim".`,
  };
}

function nativeAddon(): Result {
  addon();
  return ok('loads');
}

/** What `get`, `proxy` and `run` would do. */
function downloads(onStack: boolean): Result {
  const givesWay = onStack || whyNoSteering() === undefined;
  const detail = waySentence({ tcp: onStack ? 'stack' : 'kernel', givesWay });
  return { status: givesWay ? 'ok' : 'no', detail };
}

function kernelSockets(): Result {
  const obstacle = whyNoSteering();
  return obstacle ? { status: 'note', detail: obstacle } : ok('can give way, with no privilege');
}

function tunDevice(): Result {
  return needingPrivilege(
    checkTunDevices,
    'can be created: "serve" and --tun work',
    'creating one needs CAP_NET_ADMIN',
    [
      `${SUDO_EBBTCP} serve`,
      '# or prepare a device once, and then do without sudo:',
      'sudo ip tuntap add ebb0 mode tun user "$USER"',
      'sudo ip address add 10.99.0.1/24 dev ebb0',
      'sudo ip link set ebb0 up txqueuelen 8192',
    ],
  );
}

function rawSockets(): Result {
  return needingPrivilege(checkRawSockets, 'open: --interface with --address works', 'they need CAP_NET_RAW', [
    `${SUDO_EBBTCP} get URL   # becomes you again once the sockets are open`,
  ]);
}

function hostAddress(): Result {
  const attempt = () => {
    checkRawSockets();
    new ReservedPorts().close();
  };
  const works = 'can be shared: "get", "proxy" and "run" can use the stack';
  return needingPrivilege(attempt, works, 'sharing it needs CAP_NET_RAW', [
    `${SUDO_EBBTCP} get URL   # only if you want the stack`,
  ]);
}

function defaultRoute(family: 4 | 6): Result {
  return Rtnetlink.use((kernel) => {
    try {
      const { source, deviceIndex } = kernel.route(IpAddress.parse(FAR_AWAY[family]) as IpAddress);
      const device = kernel.device(deviceIndex);
      return ok(`by ${device?.name} (MTU ${device?.mtu}), from ${source ?? 'no address'}`);
    } catch {
      return { status: 'note', detail: 'no default route, so only nearby networks can be reached' };
    }
  });
}

function socketBuffers(): Result {
  const fd = addon().socket(AF_INET, addon().SOCK_STREAM, 0);
  const forced = setBufferSize(fd, 'receive', RECEIVE_BUFFER);
  addon().close(fd);
  if (forced) return ok('large enough to ride out a pause');
  const path = '/proc/sys/net/core/rmem_max';
  const limit = existsSync(path) ? Number(readFileSync(path, 'utf8')) : 0;
  if (limit >= RECEIVE_BUFFER) return ok('large enough to ride out a pause');
  const detail = 'small unless run with sudo, so raw sockets may drop packets at high rates';
  return { status: 'note', detail, remedy: [`sudo sysctl net.core.rmem_max=${RECEIVE_BUFFER}`] };
}

function privateNetworks(): Result {
  const obstacle = whyNoNamespaces();
  if (obstacle === undefined) return ok('can be made: "demo" runs against the kernel');
  return { status: 'note', detail: `"demo" runs in virtual time, since ${obstacle}` };
}

function nodeUnderSudo(): Result {
  const isThisNode = (folder: string) =>
    existsSync(`${folder}/node`) && realpathSync(`${folder}/node`) === process.execPath;
  if (SUDO_PATH.some(isThisNode)) return ok(process.execPath);
  const detail = `${process.execPath} is not on the usual PATH of sudo`;
  return { status: 'note', detail, remedy: [`${SUDO_EBBTCP} ...`] };
}
