// The report's entry point.

import { byId } from "./dom.js";
import { showResults } from "./results.js";

showResults(byId("results"), JSON.parse(byId("reply").textContent));
