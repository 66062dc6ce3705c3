import { LinkError } from '../errors.ts';
import { badOption, checkDeviceName } from '../options.ts';
import type { Device, Rtnetlink } from './rtnetlink.ts';

/** The interface that a user named, which must exist and be up. */
export function requireDevice(kernel: Rtnetlink, name: unknown): Device {
  checkDeviceName(name);
  const device = kernel.device(name);
  if (device === undefined) {
    const names = kernel.devices().map((each) => each.name);
    throw new LinkError(
      'ERR_LINK_NO_DEVICE',
      `There is no interface ${name}: choose one of ${names.slice(0, 12).join(', ')}.`,
    );
  }
  if (!device.up)
    throw new LinkError('ERR_LINK_NO_DEVICE', `The interface ${name} is down: run "sudo ip link set ${name} up".`);
  return device;
}

export function checkMtuFits(mtu: number | undefined, device: Device): void {
  if (mtu === undefined || mtu <= device.mtu) return;
  throw badOption(`The MTU ${mtu} is more than ${device.name} carries: use at most ${device.mtu}.`);
}

export function deviceGone(name: string): LinkError {
  return new LinkError('ERR_LINK_GONE', `The device ${name} was deleted: start again once it is back.`);
}
