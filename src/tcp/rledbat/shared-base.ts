export { Peers as SharedBaseDelays } from './peers.ts';
