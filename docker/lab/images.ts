// The quick images: this checkout, laid over the base images.
import { chmod, cp, mkdtemp, readFile, rm } from 'node:fs/promises';
import { tmpdir } from 'node:os';
import { join } from 'node:path';
import { fileURLToPath } from 'node:url';
import { build as bundle } from 'esbuild';
import { type BaseImages, build, LABEL } from './base-images.ts';
import { run } from './command.ts';

export const PROJECT = fileURLToPath(new URL('../..', import.meta.url));
const DOCKER = join(PROJECT, 'docker');
const AGENTS = ['endpoint', 'router', 'relay'];

export const TAGS = { ebbtcp: 'ebbtcp:local', lab: 'ebbtcp-lab:local', guest: 'ebbtcp-guest:local' };
const BASE_NAMES = ['ebbtcp-base', 'ebbtcp-tools', 'ebbtcp-guests'];

/** By ID where it was built, since a run from another checkout may move the tags. */
export interface Images {
  readonly lab: string;
  readonly guest: string;
}

export async function buildImages(bases: BaseImages, withGuests: boolean): Promise<Images> {
  // Builds of older source. A day's grace keeps the layers that make this build quick.
  await prune('image', '--filter=until=24h');
  const TOOLS = await bases.tools();
  const context = await mkdtemp(join(tmpdir(), 'ebbtcp-context-'));
  try {
    const [product, lab] = [join(context, 'product'), join(context, 'lab')];
    await Promise.all([layOutProduct(product), layOutLab(lab)]);
    await build(TAGS.ebbtcp, join(DOCKER, 'Dockerfile'), product, { BASE: await bases.node(), TOOLS });
    const guest = withGuests
      ? await build(TAGS.guest, join(DOCKER, 'image/guest.Dockerfile'), join(DOCKER, 'scripts'), {
          GUESTS: await bases.guests(),
          EBBTCP: TAGS.ebbtcp,
        })
      : TAGS.guest;
    return {
      guest,
      lab: await build(TAGS.lab, join(DOCKER, 'image/lab.Dockerfile'), lab, { TOOLS, EBBTCP: TAGS.ebbtcp }),
    };
  } finally {
    await rm(context, { recursive: true, force: true });
  }
}

/** Removes the images, and any network that a killed run left. By name: an image built on ours inherits the label. */
export async function clean(): Promise<void> {
  const names = [...Object.values(TAGS), ...BASE_NAMES].map((name) => `--filter=reference=${name}`);
  const listed = await run(['docker', 'image', 'ls', '--format={{.Repository}}:{{.Tag}}', ...names]);
  if (listed) await run(['docker', 'image', 'rm', ...listed.split('\n')]);
  await prune('image');
  await prune('network');
}

function prune(kind: 'image' | 'network', ...filters: string[]): Promise<string> {
  return run(['docker', kind, 'prune', '--force', `--filter=label=${LABEL}`, ...filters]);
}

/** The built package and its production dependencies as installed here, so that the build downloads nothing. */
async function layOutProduct(context: string): Promise<void> {
  const lock: { packages: Record<string, { dev?: boolean; optional?: boolean }> } = JSON.parse(
    await readFile(join(PROJECT, 'package-lock.json'), 'utf8'),
  );
  const dependencies = Object.entries(lock.packages).filter(([path, { dev, optional }]) => path && !dev && !optional);
  const copy = (path: string, into: string) =>
    cp(join(PROJECT, path), join(context, into, path), { recursive: true, dereference: true });
  await copy('native', '');
  await Promise.all(
    ['package.json', 'dist', ...dependencies.map(([path]) => path)].map((path) => copy(path, 'package')),
  );
  await chmod(join(context, 'package/dist/cli/main.js'), 0o755);
}

async function layOutLab(context: string): Promise<void> {
  await cp(join(DOCKER, 'scripts'), join(context, 'scripts'), { recursive: true });
  await bundle({
    entryPoints: AGENTS.map((name) => join(DOCKER, 'agents', `${name}.ts`)),
    outdir: join(context, 'agents'),
    bundle: true,
    platform: 'node',
    format: 'esm',
    external: ['ebbtcp', '#dist/*'],
  });
}
