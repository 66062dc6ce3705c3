import { release } from 'node:os';
import { addon } from '../link/linux/addon.ts';

/** Why no kernel socket can give way on this host, as a sentence with the remedy; undefined if they can. */
export function whyNoSteering(platform: string = process.platform, version = release()): string | undefined {
  if (platform !== 'linux') return `Holding a sender back needs Linux, and this system is ${platform}.`;
  const [major = 0, minor = 0] = version.split('.').map((part) => Number.parseInt(part, 10));
  // Before that, lowering TCP_WINDOW_CLAMP does not lower the window.
  if (major < 5 || (major === 5 && minor < 15)) {
    return `Holding a kernel socket back needs Linux 5.15, and this is ${version}: upgrade, or use ebbtcp's own stack (sudo).`;
  }
  try {
    addon();
    return undefined;
  } catch (error) {
    return (error as Error).message;
  }
}
