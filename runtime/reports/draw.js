// Draws each figure of a report. For paper it draws them again, at the page's width, with a stack
// of panels cut between panels, so that each piece fits on a page and has its own time axis.

const PAPER_WIDTH = 700, PAPER_HEIGHT = 900, SHORTER = 0.68;
const sources = [...document.querySelectorAll("script[type='application/json']")];

for (const source of sources) {
  const {data, layout} = JSON.parse(source.textContent);
  Plotly.newPlot(source.previousElementSibling, data, layout, {
    responsive: true, displaylogo: false, showSendToCloud: false, typesetMath: false,
    modeBarButtonsToRemove: ["select2d", "lasso2d"],
  });
}

const axisOf = (index) => index ? `y${index + 1}` : "y";
const keyOf = (index) => axisOf(index).replace("y", "yaxis");

function piece({data, layout}, panels) {
  const {titleRoom} = layout.meta;
  const height = panels.reduce((sum, panel) => sum + panel.height + titleRoom, 0);
  const own = Object.fromEntries(Object.entries(layout).filter(([key]) => !/^yaxis/.test(key)));
  const traces = data.filter((trace) => !trace.yaxis);  // the legend's
  let top = 1;
  own.annotations = panels.map((panel, place) => {
    top -= titleRoom / height;
    const title = {...layout.annotations[panel.index], y: top};
    const domain = [Math.max(top - panel.height / height, 0), top];
    own[keyOf(place)] = {...layout[keyOf(panel.index)], domain};
    for (const trace of data.filter((each) => each.yaxis === axisOf(panel.index))) {
      traces.push({...trace, yaxis: axisOf(place)});
    }
    top = domain[0];
    return title;
  });
  own.xaxis = {...layout.xaxis, anchor: axisOf(panels.length - 1)};
  own.font = {...layout.font, size: 11};
  own.legend = {...layout.legend, font: {size: 10}};
  own.margin = {...layout.margin, t: 56, r: 10};
  own.height = height + own.margin.t + own.margin.b;
  return {data: traces, layout: own};
}

function pieces(figure) {
  const {heights, titleRoom, repeated} = figure.layout.meta ?? {};
  if (!heights) return [figure];
  const panels = heights.map((h, index) => ({index, height: h > 80 ? h * SHORTER : h}));
  const heading = panels.splice(0, repeated), pages = [];
  let room = 0;
  for (const panel of panels) {
    if (room < panel.height + titleRoom) {
      pages.push([...heading]);
      room = heading.reduce((left, each) => left - each.height - titleRoom, PAPER_HEIGHT - 104);
    }
    pages.at(-1).push(panel);
    room -= panel.height + titleRoom;
  }
  return pages.map((page) => piece(figure, page));
}

function drawForPaper() {
  if (document.querySelector(".printed")) return;
  for (const source of sources) {
    const shown = source.previousElementSibling, figure = JSON.parse(source.textContent);
    // As it is zoomed on the screen.
    for (const key of Object.keys(figure.layout).filter((each) => /^[xy]axis/.test(each))) {
      if (figure.layout.meta && shown.layout[key]?.range) {
        figure.layout[key].range = [...shown.layout[key].range];
      }
    }
    for (const {data, layout} of pieces(figure)) {
      const place = Object.assign(document.createElement("div"), {className: "printed"});
      shown.before(place);
      const width = Math.min(layout.width ?? PAPER_WIDTH, PAPER_WIDTH);
      Plotly.newPlot(place, data, {...layout, width}, {staticPlot: true, typesetMath: false});
    }
  }
  document.body.classList.add("on-paper");
}

function drawForScreen() {
  document.body.classList.remove("on-paper");
  for (const place of document.querySelectorAll(".printed")) {
    Plotly.purge(place);
    place.remove();
  }
}

addEventListener("beforeprint", drawForPaper);
addEventListener("afterprint", drawForScreen);
matchMedia("print").addEventListener("change", (media) => {
  if (media.matches) drawForPaper(); else drawForScreen();
});
