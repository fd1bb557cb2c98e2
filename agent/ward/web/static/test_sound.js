// A button that plays the page's own alarm.
import { test } from "./sound.js";

export default (button) => (button.onclick = test);
