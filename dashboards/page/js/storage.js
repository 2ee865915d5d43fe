// What this browser remembers. One that is set to store nothing remembers until it is reloaded.

const remembered = new Map();

export function readStored(key) {
  try {
    return localStorage.getItem(key);
  } catch {
    return remembered.get(key) ?? null;
  }
}

export function writeStored(key, text) {
  try {
    localStorage.setItem(key, text);
  } catch {
    remembered.set(key, text);
  }
}
