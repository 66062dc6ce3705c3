import { type Document, isNode, LineCounter, parseDocument, stringify } from 'yaml';
import type { Scenario } from './scenario.ts';
import { resolveScenario, ScenarioError } from './schema.ts';

const VERSION = 1;

/**
 * Reads a scenario written in YAML or JSON. Bytes may be UTF-8 or UTF-16.
 * @param name What errors call the file.
 */
export function parseScenario(content: string | Uint8Array, name = 'scenario'): Scenario {
  const fail = (line: number | undefined, problem: string) =>
    new ScenarioError([], `${name}${line === undefined ? '' : `:${line}`}: ${problem}`);
  const text = typeof content === 'string' ? content : decode(content);
  if (text === undefined) throw fail(undefined, 'This is not text in UTF-8 or UTF-16. Save it as UTF-8.');

  const lineCounter = new LineCounter();
  const document = parseDocument(tidy(text), { lineCounter, prettyErrors: false, merge: true, logLevel: 'error' });
  const [syntax] = document.errors;
  if (syntax) throw fail(lineCounter.linePos(syntax.pos[0]).line, `This is not valid YAML or JSON: ${syntax.message}.`);
  try {
    const scenario = withoutVersion(document);
    resolveScenario(scenario, 'file');
    return scenario as Scenario;
  } catch (error) {
    // The parser throws a ReferenceError for an alias without an anchor.
    if (error instanceof ReferenceError) throw fail(undefined, `${error.message}.`);
    if (!(error instanceof ScenarioError)) throw error;
    const offset = offsetOf(document, error.field);
    throw fail(offset === undefined ? undefined : lineCounter.linePos(offset).line, error.message);
  }
}

/** The text of a file, for a scenario whose quantities have their units. */
export function formatScenario(scenario: Scenario, format: 'yaml' | 'json'): string {
  const content = { version: VERSION, ...scenario };
  if (format === 'json') return JSON.stringify(content, null, 2);
  return stringify(content, { aliasDuplicateObjects: false, lineWidth: 0 }).trimEnd();
}

/** YAML 1.2 §5.2: a byte-order mark gives the encoding, or else the zero half of a first character in ASCII does. */
function decode(bytes: Uint8Array): string | undefined {
  const [first, second] = bytes;
  let encoding = 'utf-8';
  if ((first === 0xff && second === 0xfe) || second === 0) encoding = 'utf-16le';
  if ((first === 0xfe && second === 0xff) || first === 0) encoding = 'utf-16be';
  try {
    const text = new TextDecoder(encoding, { fatal: true }).decode(bytes);
    return text.includes('\0') ? undefined : text;
  } catch {
    return undefined;
  }
}

/** Undoes what editors and the clipboard do to text. */
function tidy(text: string): string {
  return text
    .replace(/^\ufeff+/, '')
    .replace(/\r\n?/g, '\n')
    .replaceAll('\u00a0', ' ');
}

function withoutVersion(document: Document): unknown {
  const content: unknown = document.toJS();
  if (content === null) throw new ScenarioError([], 'The file is empty. It needs a version, a path and flows.');
  if (typeof content !== 'object' || Array.isArray(content)) return content;
  const { version = VERSION, ...scenario } = content as { version?: unknown };
  if (Number(version) === VERSION) return scenario;
  const problem = `This ebbtcp reads version ${VERSION}, not ${JSON.stringify(version)}. A later one may read it.`;
  throw new ScenarioError(['version'], problem);
}

/** Where a field is; for one that is missing, where the settings around it are. */
function offsetOf(document: Document, field: readonly PropertyKey[]): number | undefined {
  if (field.length === 0) return undefined;
  const node = document.getIn(field, true);
  return isNode(node) ? node.range?.[0] : offsetOf(document, field.slice(0, -1));
}
