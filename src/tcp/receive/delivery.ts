import type { ConnectionParts } from '../parts.ts';

/** Tells the user what has happened, each thing once and in order: connect, data, end, room to write, close. */
export class Delivery {
  paused = false;
  connectPending = false;
  readonly #connection: ConnectionParts;
  #endSettled = false;

  constructor(connection: ConnectionParts) {
    this.#connection = connection;
  }

  /** Any callback may close the connection, so `connection.user` is read anew for each. */
  run(now: number): void {
    const connection = this.#connection;
    const { receiver, sender } = connection;
    if (this.connectPending && connection.user) {
      this.connectPending = false;
      connection.user.onConnect();
    }
    while (receiver.stream.unread > 0 && connection.user && !this.paused) {
      if (!connection.user.onData(receiver.take(now))) this.paused = true;
    }
    if (receiver.stream.finReceived && receiver.stream.unread === 0 && !this.#endSettled && connection.user) {
      this.#endSettled = true;
      connection.user.onEnd();
    }
    if (connection.isClosed && receiver.stream.unread === 0) {
      const { user } = connection;
      connection.user = undefined;
      user?.onClose(connection.error);
    } else if (connection.isClosed ? sender.buffer.starved : sender.hasRoomAgain) {
      sender.buffer.starved = false;
      connection.user?.onWritable();
    }
  }

  /** A stream that has lost data must not seem to have ended. */
  discardUnread(): void {
    const { receiver } = this.#connection;
    if (receiver.stream.unread > 0) this.#endSettled = true;
    receiver.stream.discard();
  }
}
