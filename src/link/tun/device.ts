import { codeOf, isDenied, LinkError } from '../errors.ts';
import { addon } from '../linux/addon.ts';
import { deviceGone } from '../linux/devices.ts';
import { type Device, Rtnetlink } from '../linux/rtnetlink.ts';
import { settingUp } from '../linux/sockets.ts';
import { formatPrefix, type Prefix } from '../prefixes.ts';

/** Packets that the kernel holds while the process pauses. Its default of 500 lasts 6 ms at 1 Gbit/s. */
const QUEUE_LENGTH = 8192;

interface TunSettings {
  /** Left out, the first free one of ebb0, ebb1 and so on. */
  readonly name: string | undefined;
  readonly hostAddresses: readonly Prefix[];
  readonly mtu: number | undefined;
  readonly offload: boolean;
}

export interface TunDevice {
  readonly fd: number;
  readonly name: string;
  readonly mtu: number;
  /** Whether it was there before, and so outlives the descriptor. */
  readonly persistent: boolean;
}

/** Creates a TUN device or attaches to one, and brings it up with these settings. */
export function openTunDevice(settings: TunSettings): TunDevice {
  return Rtnetlink.use((kernel) => {
    const existing = settings.name === undefined ? undefined : kernel.device(settings.name);
    return settingUp(attach(settings, existing), (fd) => {
      const name = addon().tunName(fd);
      const device = kernel.device(name);
      if (device === undefined) throw deviceGone(name);
      addon().setTunOffload(fd, settings.offload);
      configure(kernel, device, settings);
      return { fd, name, mtu: settings.mtu ?? device.mtu, persistent: existing !== undefined };
    });
  });
}

/** Throws what opening a new device would throw. The device that it tries this with never comes up. */
export function checkTunDevices(): void {
  addon().close(attach({ name: undefined, offload: true }, undefined));
}

function attach({ name, offload }: Pick<TunSettings, 'name' | 'offload'>, existing: Device | undefined): number {
  try {
    return addon().openTun(name ?? 'ebb%d', offload);
  } catch (error) {
    throw explain(error as NodeJS.ErrnoException, name ?? 'ebb0', existing !== undefined);
  }
}

function explain(error: NodeJS.ErrnoException, name: string, exists: boolean): Error {
  const denied = (message: string) => new LinkError('ERR_LINK_PRIVILEGE', message, error);
  const busy = (message: string) => new LinkError('ERR_LINK_BUSY', message, error);
  if (error.syscall === 'open') {
    if (isDenied(error)) {
      return denied(
        '/dev/net/tun is closed to this user: use sudo, or start the container with "--device /dev/net/tun".',
      );
    }
    if (!['ENOENT', 'ENODEV', 'ENXIO'].includes(error.code ?? '')) return error;
    const message =
      '/dev/net/tun is missing: run "sudo modprobe tun", or start the container with "--device /dev/net/tun".';
    return new LinkError('ERR_LINK_NO_DEVICE', message, error);
  }
  if (error.code === 'EBUSY')
    return busy(`The device ${name} is in use by another program: stop that, or choose another name.`);
  if (error.code === 'EINVAL' && exists) {
    return busy(`The device ${name} exists and is not a single-queue TUN device: choose another name.`);
  }
  if (!isDenied(error)) return error;
  if (exists) return denied(`The device ${name} belongs to another user: use sudo, or a device of your own.`);
  return denied(
    `Creating the device ${name} needs CAP_NET_ADMIN: use sudo (in a container, "--cap-add NET_ADMIN"), or run "ebbtcp doctor" to see how to do without.`,
  );
}

/** Changes only what differs, so that the owner of a prepared device needs no privilege. */
function configure(kernel: Rtnetlink, device: Device, { hostAddresses, mtu = device.mtu }: TunSettings): void {
  const { name, index } = device;
  const denied = (cause: unknown, command: string) =>
    new LinkError(
      'ERR_LINK_PRIVILEGE',
      `Setting up ${name} needs CAP_NET_ADMIN: use sudo, or first run "sudo ip ${command}".`,
      cause,
    );
  try {
    kernel.bringUp(index, { mtu, queueLength: Math.max(device.queueLength, QUEUE_LENGTH) });
  } catch (error) {
    if (!isDenied(error)) throw error;
    if (!device.up || mtu !== device.mtu) throw denied(error, `link set ${name} up mtu ${mtu}`);
  }

  const present = kernel.addresses();
  for (const prefix of hostAddresses) {
    const holders = present.filter(({ address }) => address.equals(prefix.address));
    if (holders.some(({ deviceIndex }) => deviceIndex === index)) continue;
    if (holders[0] !== undefined) {
      const other = kernel.device(holders[0].deviceIndex)?.name;
      throw new LinkError(
        'ERR_LINK_BUSY',
        `The address ${prefix.address} is already on ${other}: choose another subnet for ${name}.`,
      );
    }
    try {
      kernel.addAddress(index, prefix);
    } catch (error) {
      if (codeOf(error) === 'EPERM') throw denied(error, `address add ${formatPrefix(prefix)} dev ${name}`);
      if (prefix.address.family === 4 || !['EACCES', 'EOPNOTSUPP', 'ENOTSUP'].includes(codeOf(error))) throw error;
      const message = `IPv6 is switched off on ${name}: use IPv4 addresses, or run "sudo sysctl net.ipv6.conf.default.disable_ipv6=0".`;
      throw new LinkError('ERR_LINK_UNSUPPORTED', message, error);
    }
  }
}
