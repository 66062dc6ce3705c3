import type { Connection } from '../connection.ts';
import type { ConnectionUser } from '../context.ts';

/** Tells the user what has happened, each thing once and in order: connect, data, end, room to write, close. */
export class Delivery {
  paused = false;
  connectPending = false;
  /** An error does not wait until the data before it has been read: the user aborted, or has a write at stake. */
  urgent = false;
  readonly #connection: Connection;
  #endSettled = false;

  constructor(connection: Connection) {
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
    if (connection.isClosed) {
      if (connection.user && (receiver.stream.unread === 0 || this.urgent)) this.#reportClose(connection.user);
    } else if (sender.hasRoomAgain) {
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

  #reportClose(user: ConnectionUser): void {
    const connection = this.#connection;
    connection.user = undefined;
    this.discardUnread();
    user.onClose(connection.error);
  }
}
