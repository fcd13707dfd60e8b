for (const player of document.querySelectorAll(".player")) {
  const slider = player.querySelector("input");
  const button = player.querySelector("button");
  const captions = JSON.parse(player.dataset.captions);
  const pause = 400; // Milliseconds for each frame.
  let timer = null;

  const show = () => {
    player.style.setProperty("--frame", slider.value);
    player.querySelector(".now").textContent = captions[slider.value];
    slider.setAttribute("aria-valuetext", captions[slider.value]);
  };
  const advance = () => {
    slider.value = (slider.valueAsNumber + 1) % captions.length;
    show();
  };
  const play = (on) => {
    clearInterval(timer);
    timer = on ? setInterval(advance, pause) : null;
    button.textContent = on ? "Pause" : "Play";
  };

  slider.addEventListener("input", () => {
    play(false);
    show();
  });
  button.addEventListener("click", () => play(timer === null));
  player.querySelector(".controls").hidden = false;
  show();
}
