// Browsers give no click while another finger is down, or just after a swipe. Both are usual here.

const CLICK_FOLLOWS_MS = 700;

/**
 * Acts as a finger lands, which is in time with the music. In a list that scrolls it acts as the
 * finger lifts. A click that no pointer made is from the keyboard or a screen reader.
 */
export function onPress(button, act, { scrolls = false } = {}) {
  let pointer = null;
  let pointedAt = -Infinity;
  button.onpointerdown = (event) => {
    if (event.button) return;
    [pointer, pointedAt] = [event.pointerId, event.timeStamp];
    if (!scrolls) act();
  };
  button.onpointerup = ({ pointerId, timeStamp, clientX, clientY }) => {
    if (pointerId !== pointer) return;
    [pointer, pointedAt] = [null, timeStamp];
    if (scrolls && button.contains(document.elementFromPoint(clientX, clientY))) act();
  };
  button.onkeydown = () => (pointedAt = -Infinity);
  button.onclick = ({ timeStamp }) => {
    if (timeStamp - pointedAt > CLICK_FOLLOWS_MS) act();
  };
}
