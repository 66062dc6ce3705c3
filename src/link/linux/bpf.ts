// Classic BPF, the language of socket filters (Documentation/networking/filter.rst in Linux).

export const LOAD_WORD = 0x20;
export const LOAD_HALF = 0x28;
export const LOAD_BYTE = 0x30;
/** Loads from X + k. */
export const LOAD_WORD_INDEXED = 0x40;
export const LOAD_HALF_INDEXED = 0x48;
export const LOAD_BYTE_INDEXED = 0x50;
export const SET = 0x00;
export const AND = 0x54;
export const SHIFT_LEFT = 0x64;
export const SET_X = 0x01;
/** Sets X to the length of the IPv4 header at k. */
export const SET_X_TO_HEADER_LENGTH = 0xb1;
export const IF_EQUAL = 0x15;
export const IF_ABOVE = 0x25;
export const IF_AT_LEAST = 0x35;
export const IF_ANY_BIT = 0x45;
const RETURN = 0x06;

/** Offsets from here count from the IP header, whatever link header precedes it. */
export const NETWORK = -0x100000;
/** Offsets at which a load gives what the kernel knows of the packet. */
export const PACKET_TYPE = -0x1000 + 4;
export const DEVICE_INDEX = -0x1000 + 8;
export const DEVICE_TYPE = -0x1000 + 28;
export const VLAN_TAG_PRESENT = -0x1000 + 48;

/** A jump goes to a later label, or to the next instruction where it names none. */
export type Instruction = readonly [code: number, k: number, ifTrue?: string | undefined, ifFalse?: string];
type Label = string;
export type Program = readonly (Instruction | Label)[];

export const ADD_X: Instruction = [0x0c, 0];
export const COPY_TO_X: Instruction = [0x07, 0];
export const ACCEPT: Instruction = [RETURN, 0x7fffffff];
export const DROP: Instruction = [RETURN, 0];

export function assemble(program: Program): Buffer {
  const labels = new Map<Label, number>();
  const instructions: Instruction[] = [];
  for (const line of program) {
    if (typeof line === 'string') labels.set(line, instructions.length);
    else instructions.push(line);
  }
  const code = Buffer.alloc(8 * instructions.length);
  instructions.forEach(([operation, k, ifTrue, ifFalse], index) => {
    // An unknown label, or one that is too far, makes the write throw.
    const distance = (label: Label | undefined) => (label === undefined ? 0 : (labels.get(label) ?? 0) - index - 1);
    code.writeUInt16LE(operation, 8 * index);
    code.writeUInt8(distance(ifTrue), 8 * index + 2);
    code.writeUInt8(distance(ifFalse), 8 * index + 3);
    code.writeInt32LE(k | 0, 8 * index + 4);
  });
  return code;
}
