"""Downloads the tests' models and converts them to ONNX: python convert_models.py FOLDER

FOLDER/hub/OWNER/MODEL is a model as its publisher has it. FOLDER/NAME is what vecferry and PyTorch both load.
"""

import shutil
import sys
from pathlib import Path

import torch
import transformers as hf
from huggingface_hub import snapshot_download
from sentence_transformers import SentenceTransformer
from tokenizers.pre_tokenizers import ByteLevel

ROOT = Path(sys.argv[1])


def download(name):
    wanted = ["*.json", "*.txt", "*.safetensors", "onnx/model.onnx", "onnx/model_quantized.onnx"]
    return snapshot_download(name, local_dir=ROOT / "hub" / name, allow_patterns=wanted)


def export(model, path, inputs, outputs, call):
    """`call(model, **inputs)` gives the tensors that `outputs` names."""

    class Graph(torch.nn.Module):
        def __init__(self):
            super().__init__()
            self.model = model

        def forward(self, *tensors):
            return call(self.model, **dict(zip(inputs, tensors)))

    axes = {name: {0: f"{name}_rows", **({} if name == "pixel_values" else {1: "tokens"})} for name in inputs}
    path.parent.mkdir(parents=True, exist_ok=True)
    names = {"input_names": list(inputs), "output_names": outputs, "dynamic_axes": axes}
    torch.onnx.export(Graph().eval(), tuple(inputs.values()), path, dynamo=False, opset_version=17, **names)


def tokens(length=8):
    mask = torch.ones(2, length, dtype=torch.long)
    mask[1, -2:] = 0
    return {"input_ids": torch.full((2, length), 5), "attention_mask": mask}


def pixels(side):
    return {"pixel_values": torch.zeros(2, 3, side, side)}


def hidden_state(model, **inputs):
    return model(**inputs).last_hidden_state


def text_tower(model, **inputs):
    return model.get_text_features(**inputs).pooler_output


def image_tower(model, **inputs):
    return model.get_image_features(**inputs).pooler_output


def load(folder):
    return hf.AutoModel.from_pretrained(folder, attn_implementation="eager")


def minilm(folder):
    download("Xenova/all-MiniLM-L6-v2")
    SentenceTransformer(download("sentence-transformers/all-MiniLM-L6-v2")).save(str(folder))
    export(load(folder), folder / "onnx/model.onnx", tokens(), ["last_hidden_state"], hidden_state)


def dino(folder):
    shutil.move(download("facebook/dinov2-small"), folder)
    export(load(folder), folder / "onnx/model.onnx", pixels(224), ["last_hidden_state"], hidden_state)


def tiny_clip(folder):
    """CLIP's architecture, tokenizer and preprocessing, with random weights: in two files, and in one."""
    letters = sorted(ByteLevel.alphabet())
    words = [*letters, *(f"{letter}</w>" for letter in letters), "<|startoftext|>", "<|endoftext|>"]
    vocabulary = {word: number for number, word in enumerate(words)}
    hf.CLIPTokenizer(vocab=vocabulary, merges=[], model_max_length=77).save_pretrained(folder)
    hf.CLIPImageProcessorPil().save_pretrained(folder)
    size = {"hidden_size": 32, "intermediate_size": 64, "num_hidden_layers": 2, "num_attention_heads": 2}
    ends = {"vocab_size": len(words), "bos_token_id": len(words) - 2, "eos_token_id": len(words) - 1}
    torch.manual_seed(0)
    config = hf.CLIPConfig(text_config={**size, **ends}, vision_config=size, projection_dim=24)
    hf.CLIPModel(config).save_pretrained(folder)
    whole = shutil.copytree(folder, folder.with_name("tiny_clip_whole"))
    export(load(folder), folder / "onnx/text_model.onnx", tokens(), ["text_embeds"], text_tower)
    export(load(folder), folder / "onnx/vision_model.onnx", pixels(224), ["image_embeds"], image_tower)

    def both(model, **inputs):
        result = model(**inputs)
        return result.text_embeds, result.image_embeds

    export(load(folder), whole / "onnx/model.onnx", {**tokens(), **pixels(224)}, ["text_embeds", "image_embeds"], both)


def siglip(folder):
    shutil.move(download("google/siglip-base-patch16-224"), folder)
    ids = {"input_ids": tokens(64)["input_ids"]}
    export(load(folder), folder / "onnx/text_model.onnx", ids, ["pooler_output"], text_tower)
    export(load(folder), folder / "onnx/vision_model.onnx", pixels(224), ["pooler_output"], image_tower)


for convert in (minilm, dino, tiny_clip, siglip):
    convert(ROOT / convert.__name__)
